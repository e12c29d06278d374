"""Channels that change within a sub-channel: each link's complex gain on every FFT bin.

The taps are independent for each mobile, antenna and direction. Where the scatterers lie round the mobile,
the array sees every tap from the mobile's own direction, and one beam serves them all. Where they lie round
the array, each element has taps of its own.
"""

import math

import numpy as np

from swipt_phy.base.arrays import Complexes
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_ELEMENT_PATHS
from swipt_phy.base.seeds import Purpose, Seeds
from swipt_phy.base.units import from_db
from swipt_phy.channel.beams import directions
from swipt_phy.channel.draws import DOWN, UP, path_gains
from swipt_phy.channel.motion import Fade, Move, still
from swipt_phy.dsp.numerology import Numerology
from swipt_phy.rf.propagation import fading
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.profiles import Profile


def draw_shapes(scenario: Scenario, draw: int, move: Move = still) -> Complexes:
    """Return amplitudes under the base station's beam, where `scenario.is_selective`.

    -> (direction, n_mobiles, n_antennas, fft_size)
    """
    # Both antennas are drawn, so that every policy meets the same channel.
    rng = Seeds(scenario.seed, draw).stream(Purpose.TAPS)
    taps = draw_taps(_profile(scenario), (2, scenario.n_mobiles, 2), rng, move)[:, :, : scenario.n_antennas]
    shapes = _on_bins(scenario, taps)
    shapes *= np.sqrt(path_gains(scenario))[:, None, None]
    # The mean gain is below 1, but close to the array a rare draw is not.
    capped: Complexes = shapes / np.maximum(np.linalg.norm(shapes, axis=2, keepdims=True), 1)
    return capped


def draw_elements(scenario: Scenario, direction: int, move: Move = still) -> Complexes:
    """Return the elements' own paths. -> (n_mobiles, n_antennas, n_elements, n_frequencies)."""
    if scenario.channel.response:
        gains = used_part(scenario, scenario.response_on_bins(uplink=direction == UP).gains, direction)
        shape = (*gains.shape[:3], scenario.channel.subchannels)
        if not scenario.is_selective and math.prod(shape) > MAX_ELEMENT_PATHS:
            raise InputError(
                "channel.subchannels: a measured response with so many antennas and elements can be divided "
                f"into up to {MAX_ELEMENT_PATHS // gains[..., 0].size:,} sub-channels; use fewer"
            )
        return gains if scenario.is_selective else gains[..., :1].repeat(shape[-1], axis=-1)
    shape = scenario.n_mobiles, 2, math.prod(scenario.array_shape)
    rng = scenario.seeds.stream(Purpose.ELEMENTS, direction)
    n_frequencies = (
        scenario.resolved_waveform().fft_size if scenario.is_selective else scenario.channel.subchannels
    )
    if math.prod(shape) * n_frequencies > MAX_ELEMENT_PATHS:
        raise InputError(
            f'channel.scatterers: "array" needs a gain for each element, mobile antenna and frequency, '
            f"which would be more than {MAX_ELEMENT_PATHS:,}; use fewer elements or mobiles"
        )
    # The direct ray has each element's phase. What is scattered has any, so it may be turned alike.
    direct = directions(scenario, direction) * np.sqrt(path_gains(scenario))[:, None]
    used = slice(direct.shape[1]) if direction == DOWN else slice(-direct.shape[1], None)
    fade, variance = Fade(Fade.ELEMENTS_DOWN + direction), scenario.channel.fading_variance
    if scenario.is_selective:
        taps = draw_taps(_profile(scenario), shape, rng, move, fade)
        faded = _on_bins(scenario, taps[:, : scenario.n_antennas, used])
    else:
        faded = move(fade, fading(variance, (*shape, n_frequencies), rng), 1, variance)
        faded = faded[:, : scenario.n_antennas, used]
    return np.asarray(faded * direct[:, None, :, None])


def used_part(scenario: Scenario, gains: Complexes, direction: int) -> Complexes:
    """Keep the antennas and elements of a measured response that serve this direction."""
    if not scenario.is_full_duplex:
        return gains
    if direction == DOWN:
        return gains[:, :1, : (gains.shape[2] + 1) // 2]
    return gains[:, -1:, -max(gains.shape[2] // 2, 1) :]


def _profile(scenario: Scenario) -> Profile:
    profile = scenario.channel.resolved_profile()
    assert profile is not None
    _check_span(scenario, profile, scenario.resolved_waveform().numerology)
    return profile


def _on_bins(scenario: Scenario, taps: Complexes) -> Complexes:
    waveform = scenario.resolved_waveform()
    frequencies_hz = np.fft.fftfreq(waveform.fft_size, 1 / waveform.sample_rate_hz)
    return np.asarray(taps @ np.exp(-2j * np.pi * np.outer(_profile(scenario).delays_s, frequencies_hz)))


def draw_taps(
    profile: Profile,
    shape: tuple[int, ...],
    rng: np.random.Generator,
    move: Move = still,
    fade: Fade = Fade.TAPS,
) -> Complexes:
    """Return taps whose mean powers add up to 1. -> (*shape, n_taps)."""
    powers = 10 ** (np.array(profile.powers_db) / 10)
    powers /= powers.sum()
    fixed = np.zeros(powers.size)
    if profile.k_factor_db is not None:
        fixed[0] = powers[0] / (1 + from_db(-profile.k_factor_db))
    normals = rng.standard_normal((*shape, powers.size, 2)).view(np.complex128)[..., 0]
    return move(
        fade, np.sqrt(fixed) + np.sqrt((powers - fixed) / 2) * normals, np.sqrt(fixed), powers - fixed
    )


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
