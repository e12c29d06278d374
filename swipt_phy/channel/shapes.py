"""Channels that change within a sub-channel: each link's complex gain on every FFT bin.

A profile's scatterers lie round the mobile, so the array sees every tap from the mobile's own direction, and
one beam serves them all. The taps are independent for each mobile, antenna and direction.
"""

import numpy as np

from swipt_phy.base.arrays import Complexes
from swipt_phy.base.errors import InputError
from swipt_phy.base.seeds import Purpose, Seeds
from swipt_phy.base.units import from_db
from swipt_phy.channel.draws import path_gains
from swipt_phy.channel.measured import measured_shapes
from swipt_phy.dsp.numerology import Numerology
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.profiles import Profile


def draw_shapes(scenario: Scenario, draw: int) -> Complexes:
    """Return amplitudes under the base station's beam, where `scenario.is_selective`.

    -> (direction, n_mobiles, n_antennas, fft_size)
    """
    if scenario.channel.response:
        return measured_shapes(scenario)
    profile, numerology = scenario.channel.resolved_profile(), scenario.resolved_waveform().numerology
    assert profile is not None
    _check_span(scenario, profile, numerology)
    rng = Seeds(scenario.seed, draw).stream(Purpose.TAPS)
    # Both antennas are drawn, so that every policy meets the same channel.
    taps = draw_taps(profile, (2, scenario.n_mobiles, 2), rng)[:, :, : scenario.n_antennas]
    frequencies_hz = np.fft.fftfreq(numerology.fft_size, 1 / numerology.sample_rate_hz)
    shapes = taps @ np.exp(-2j * np.pi * np.outer(profile.delays_s, frequencies_hz))
    shapes *= np.sqrt(path_gains(scenario))[:, None, None]
    # The mean gain is below 1, but close to the array a rare draw is not.
    capped: Complexes = shapes / np.maximum(np.linalg.norm(shapes, axis=2, keepdims=True), 1)
    return capped


def draw_taps(profile: Profile, shape: tuple[int, ...], rng: np.random.Generator) -> Complexes:
    """Return taps whose mean powers add up to 1. -> (*shape, n_taps)."""
    powers = 10 ** (np.array(profile.powers_db) / 10)
    powers /= powers.sum()
    fixed = np.zeros(powers.size)
    if profile.k_factor_db is not None:
        fixed[0] = powers[0] / (1 + from_db(-profile.k_factor_db))
    normals = rng.standard_normal((*shape, powers.size, 2)).view(np.complex128)[..., 0]
    return np.asarray(np.sqrt(fixed) + np.sqrt((powers - fixed) / 2) * normals)


def _check_span(scenario: Scenario, profile: Profile, numerology: Numerology) -> None:
    """A gain on each bin is exact only for paths within the prefix."""
    parts = scenario.impairments
    # One window must hold all of an uplink's mobiles, or they disturb each other.
    offsets_s = parts.mobile_delay_s if scenario.link == "uplink" else ()
    delays_s = {
        "its last tap": max(profile.delays_s),
        "the last echo": max(parts.echo_delays_s, default=0.0),
        "the spread of impairments.mobile_delay_s": max(offsets_s, default=0.0) - min(offsets_s, default=0.0),
    }
    span_s = sum(delays_s.values())
    needed = int(np.ceil(round(span_s * numerology.sample_rate_hz, 6)))
    if needed > numerology.cyclic_prefix:
        what = " plus ".join(name for name, delay_s in delays_s.items() if delay_s)
        raise InputError(
            f"channel.profile: {what} is {1e9 * span_s:,.0f} ns, beyond the cyclic prefix; "
            f"shorten the delays, or set waveform.cyclic_prefix to {needed} or more"
        )
