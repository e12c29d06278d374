"""Where the models of channel and hardware stop holding. Each refusal names the key at fault."""

import math

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, abs_squared
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_MOBILE_SAMPLES
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.inputs.prefixes import prefix_hint
from swipt_phy.rf.responses import Responses
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.geometry import geometry_of, placing_key

# A wave's time across the array, times a sub-channel's width. Here the edges would lose 0.14 dB.
_MOST_SQUINT = 0.2
_ROUNDING = 1e-9  # of a power gain near 1
DELAY_DECIMALS = 6  # of a sample, so that rounding does not lengthen a delay of whole samples


def check_waveform(scenario: Scenario, layout: FrameLayout) -> None:
    """Refuse frames too large to hold, and a band too wide for the carrier or for one beam."""
    numerology = layout.numerology
    carrier_hz = scenario.channel.carrier_hz
    if scenario.n_mobiles * layout.n_samples > MAX_MOBILE_SAMPLES:
        raise InputError(
            f"channel.subchannels: {scenario.n_mobiles} mobiles with frames of {layout.n_samples} "
            f"samples exceed the limit of {MAX_MOBILE_SAMPLES:,} samples; "
            "use fewer mobiles, or lower waveform.frame_symbols"
        )
    if not scenario.has_geometry:
        return
    if carrier_hz < numerology.sample_rate_hz:
        hint = prefix_hint("carrier_hz", carrier_hz)
        raise InputError(
            f"channel.carrier_hz: must be above the waveform's sample rate, {numerology.sample_rate_hz:g} Hz"
            + (f"; {hint}" if hint else "")
        )
    # Columns are half a wavelength apart, so a wave from the azimuth θ takes sin θ / (2 f_c) between two.
    # Rows are likewise, for its elevation.
    geometry = geometry_of(scenario)
    elevations = np.radians(geometry.elevations_deg)
    n_rows, n_columns = scenario.array_shape
    across = (n_columns - 1) * abs(np.sin(np.radians(geometry.azimuths_deg)) * np.cos(elevations))
    upward = (n_rows - 1) * abs(np.sin(elevations))
    crossing_s = (across + upward).max() / (2 * carrier_hz)
    if crossing_s * layout.width * numerology.spacing_hz > _MOST_SQUINT:
        key = "mobile.positions_m" if scenario.mobile.positions_m else "mobile.angles_deg"
        raise InputError(
            f"{key}: the array is so wide that one beam would squint across a sub-channel, which "
            "is not modelled; use more sub-channels, fewer columns, or angles nearer broadside"
        )


def check_delay_span(scenario: Scenario, last_tap_s: float) -> None:
    """Refuse paths beyond the cyclic prefix: a gain on each bin is exact only for those within it."""
    impairments = scenario.impairments
    numerology = scenario.resolved_waveform().numerology
    # One window must hold all of an uplink's mobiles, or they disturb each other.
    offsets_s = impairments.mobile_delay_s if scenario.link == "uplink" else ()
    delays_s = {
        "its last tap": last_tap_s,
        "the last echo": max(impairments.echo_delays_s, default=0.0),
        "the spread of impairments.mobile_delay_s": max(offsets_s, default=0.0) - min(offsets_s, default=0.0),
    }
    span_s = sum(delays_s.values())
    span_samples = math.ceil(round(span_s * numerology.sample_rate_hz, DELAY_DECIMALS))
    if span_samples > numerology.cyclic_prefix:
        causes = " plus ".join(name for name, delay_s in delays_s.items() if delay_s)
        raise InputError(
            f"channel.profile: {causes} is {1e9 * span_s:,.0f} ns, beyond the cyclic prefix; "
            f"shorten the delays, or set waveform.cyclic_prefix to {span_samples} or more"
        )


def check_energy(scenario: Scenario, responses: Responses) -> None:
    """Refuse a draw in which, on any subcarrier, all antennas together take in more than was sent."""
    used_bins = responses.layout.subcarriers.ravel()

    def power_gains(paths: Complexes) -> Floats:
        """(n_mobiles, n_antennas, fft_size) -> (n_mobiles, n_used_bins)."""
        return np.asarray(abs_squared(paths[..., used_bins]).sum(axis=1))

    downlink_gains = power_gains(responses.beamed_downlink)
    echo_gains = abs(responses.echo_responses[:, used_bins]) ** 2
    # All mobiles take from what the array sends, but in an uplink each sends for itself.
    highest_direct = downlink_gains.sum(axis=0).max()
    highest_with_echoes = (downlink_gains * echo_gains).sum(axis=0).max()
    if responses.is_uplink:
        uplink_gains = power_gains(responses.uplink)
        highest_direct = max(highest_direct, uplink_gains.max())
        highest_with_echoes = max(highest_with_echoes, (uplink_gains * echo_gains).max())
    highest = highest_with_echoes * max(responses.excess_gain, 1)
    if highest <= 1 + _ROUNDING:
        return
    # A draw that was capped at 1 leaves room for nothing more.
    if highest_direct > 1 - _ROUNDING:
        raise _too_near(scenario, highest)
    if highest_with_echoes > 1 + _ROUNDING:
        remedy = "weaken the echoes, or move the mobiles farther off"
        raise _creates_energy(highest, "impairments.echo_gains_db", remedy)
    remedy = f"it must be above {10 * math.log10(highest_with_echoes):.1f} dB"
    raise _creates_energy(highest, "impairments.excess_loss_db", remedy)


def check_arrivals(scenario: Scenario, gains: Floats) -> None:
    """A plan that counts all power must not count more than was sent. `gains` is (n_mobiles, n_streams)."""
    by_draw = gains.reshape(-1, scenario.n_mobiles, gains.shape[1])
    highest = by_draw.sum(axis=1).max()
    if highest > 1 + _ROUNDING:
        raise _too_near(scenario, highest)


def _too_near(scenario: Scenario, gain: float) -> InputError:
    how = "" if scenario.mobile.positions_m else " with mobile.angles_deg"
    return _creates_energy(gain, placing_key(scenario), f"move the mobiles farther off, or apart{how}")


def _creates_energy(gain: float, key: str, remedy: str) -> InputError:
    return InputError(
        f"{key}: the antennas would receive {gain:.4g} times the power sent, which creates energy; {remedy}"
    )
