"""Where the models of channel and parts stop holding. Each refusal names the key at fault."""

import math

import numpy as np

from swipt_phy.base.arrays import Floats, squared
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_MOBILE_SAMPLES
from swipt_phy.channel.draws import angles_deg
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.inputs.prefixes import prefix_hint
from swipt_phy.rf.responses import Responses
from swipt_phy.scenario import Scenario

# A wave's time across the array, times a sub-channel's width. Here the edges would lose 0.14 dB.
_MOST_SQUINT = 0.2
_ROUNDING = 1e-9
_TOO_NEAR = "mobile.distances_m", "move the mobiles farther off, or apart with mobile.angles_deg"


def check_waveform(scenario: Scenario, layout: FrameLayout) -> None:
    numerology, carrier_hz = layout.numerology, scenario.channel.carrier_hz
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
    sine = max(abs(math.sin(math.radians(angle_deg))) for angle_deg in angles_deg(scenario))
    crossing_s = (scenario.array_shape[1] - 1) * sine / (2 * carrier_hz)
    if crossing_s * layout.width * numerology.spacing_hz > _MOST_SQUINT:
        raise InputError(
            "mobile.angles_deg: the array is so wide that one beam would squint across a sub-channel, which "
            "is not modelled; use more sub-channels, fewer columns, or angles nearer broadside"
        )


def check_energy(responses: Responses) -> None:
    """Refuse a draw in which, on any subcarrier, all antennas together take in more than was sent."""
    layout = responses.layout
    used = layout.subcarriers.ravel()
    direct, uplink = (
        squared(paths[..., used]).sum(axis=1) for paths in (responses.beamed_downlink, responses.uplink)
    )
    echoes = abs(responses.echo_responses[:, used]) ** 2
    with_echoes = max((direct * echoes).sum(axis=0).max(), responses.is_uplink * np.max(uplink * echoes))
    with_loss = with_echoes * max(responses.excess_gain, 1)
    if with_loss <= 1 + _ROUNDING:
        return
    # A draw that was capped at 1 leaves room for nothing more.
    if max(direct.sum(axis=0).max(), responses.is_uplink * uplink.max()) > 1 - _ROUNDING:
        key, remedy = _TOO_NEAR
    elif with_echoes > 1 + _ROUNDING:
        key, remedy = "impairments.echo_gains_db", "weaken the echoes, or move the mobiles farther off"
    else:
        key, remedy = "impairments.excess_loss_db", f"it must be above {10 * math.log10(with_echoes):.1f} dB"
    raise _creates_energy(with_loss, key, remedy)


def check_arrivals(gains: Floats) -> None:
    """A plan that counts all power must not count more than was sent. `gains` is (n_mobiles, n_streams)."""
    if (total := gains.sum(axis=0).max()) > 1 + _ROUNDING:
        raise _creates_energy(total, *_TOO_NEAR)


def _creates_energy(gain: float, key: str, remedy: str) -> InputError:
    return InputError(
        f"{key}: the antennas would receive {gain:.4g} times the power sent, which creates energy; {remedy}"
    )
