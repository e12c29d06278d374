"""Channels beyond the paper's: with a delay profile, scatterers at the array, several sites, or measured.

A delay profile has the taps h_p at the delays τ_p, and the response H(f) = Σ_p h_p exp(−j 2π f τ_p) on each
FFT bin. The taps are independent for each mobile, antenna and direction. Where the scatterers lie round the
mobile, the array sees every tap from the mobile's own direction, and one beam serves them all. Where they lie
round the array, each element has taps of its own. Each site's are independent of the others'.

With `n_draws`, the axis of mobiles holds those of so many draws: see `paths.py`.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from swipt_phy.base.arrays import Complexes, abs_squared
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_ELEMENT_PATHS
from swipt_phy.base.seeds import Purpose
from swipt_phy.base.units import from_db
from swipt_phy.channel.beams import steering_vectors
from swipt_phy.channel.draws import (
    DOWN,
    DRAWN_ANTENNAS,
    UP,
    passive,
    random_streams,
    shadowed_gains,
    shadowing,
)
from swipt_phy.channel.motion import Fade, Move, still
from swipt_phy.channel.validity import check_delay_span
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.geometry import geometry_of
from swipt_phy.scenario.profiles import Profile


def draw_common_taps(scenario: Scenario, move: Move = still, n_draws: int = 1) -> Complexes:
    """Return the taps for scatterers round the mobiles. -> (direction, n_mobiles, n_antennas, n_taps)."""
    rngs = random_streams(scenario, n_draws, Purpose.TAPS)
    shape = (2, scenario.n_mobiles, DRAWN_ANTENNAS)
    taps = draw_taps(_checked_profile(scenario), shape, rngs, move, mobile_axis=1)
    return taps[:, :, : scenario.n_antennas]


def common_responses(scenario: Scenario, common_taps: Complexes, direction: int) -> Complexes:
    """Return the amplitudes of those taps under a perfect beam. -> (n_mobiles, n_antennas, fft_size)."""
    taps = common_taps[direction]
    n_draws = len(taps) // scenario.n_mobiles
    responses = _frequency_responses(scenario, _checked_profile(scenario), taps)
    responses *= np.sqrt(shadowed_gains(scenario, direction, n_draws))[..., None]
    return passive(responses, antenna_axis=1)


def draw_elements(scenario: Scenario, direction: int, move: Move = still, n_draws: int = 1) -> Complexes:
    """Return each element's own paths. -> (n_mobiles, n_antennas, n_elements, n_frequencies)."""
    if scenario.channel.response:
        return _measured_elements(scenario, direction)
    return _scattered_elements(scenario, direction, move, n_draws)


def draw_taps(
    profile: Profile,
    shape: tuple[int, ...],
    rngs: Sequence[np.random.Generator],
    move: Move = still,
    fade: Fade = Fade.TAPS,
    mobile_axis: int = 0,
) -> Complexes:
    """Return Rayleigh taps whose mean powers add up to 1. -> (*shape, n_taps).

    With a K-factor the first tap is Rician: the share K / (K + 1) of its power does not fade.
    Each generator gives one draw of that shape, and the draws are joined along `mobile_axis`.
    """
    powers = 10 ** (np.array(profile.powers_db) / 10)
    powers /= powers.sum()
    fixed_powers = np.zeros(powers.size)
    if profile.k_factor_db is not None:
        fixed_powers[0] = powers[0] / (1 + from_db(-profile.k_factor_db))
    means = np.sqrt(fixed_powers)
    variances = powers - fixed_powers
    pairs = np.concatenate([rng.standard_normal((*shape, powers.size, 2)) for rng in rngs], mobile_axis)
    gaussians = pairs.view(np.complex128)[..., 0]  # CN(0, 2)
    return move(fade, means + np.sqrt(variances / 2) * gaussians, means, variances)


def used_part(scenario: Scenario, gains: Complexes, direction: int) -> Complexes:
    """Keep the antennas and elements of a measured response that serve this direction.

    In full duplex the downlink has the first antenna and the first half of the elements, with the middle one
    of an odd count. The uplink has the last antenna and the other elements. A lone element serves both.
    """
    if not scenario.is_full_duplex:
        return gains
    n_elements = gains.shape[2]
    if direction == DOWN:
        return gains[:, :1, : math.ceil(n_elements / 2)]
    n_receiving = max(n_elements // 2, 1)
    return gains[:, -1:, -n_receiving:]


def _measured_elements(scenario: Scenario, direction: int) -> Complexes:
    gains = used_part(scenario, scenario.response_on_bins(uplink=direction == UP).gains, direction)
    if scenario.is_selective:
        return gains
    n_paths = gains[..., 0].size
    n_subchannels = scenario.channel.subchannels
    if n_paths * n_subchannels > MAX_ELEMENT_PATHS:
        raise InputError(
            "channel.subchannels: a measured response with so many antennas and elements can be divided "
            f"into up to {MAX_ELEMENT_PATHS // n_paths:,} sub-channels; use fewer"
        )
    return gains[..., :1].repeat(n_subchannels, axis=-1)


def _scattered_elements(scenario: Scenario, direction: int, move: Move, n_draws: int) -> Complexes:
    """Return H = d_e Z: each element's direct path d, times its own fading Z, or that of its site.

    The mean of Z is the direct ray, which needs each element's phase. What is scattered has any phase, so it
    may be turned alike.
    """
    channel = scenario.channel
    n_frequencies = scenario.resolved_waveform().fft_size if scenario.is_selective else channel.subchannels
    _check_path_count(scenario, n_frequencies)
    direct_paths = _direct_paths(scenario, direction, n_draws)
    n_used = direct_paths.shape[1]
    if channel.scatterers == "array":
        # All elements are drawn. In full duplex the downlink has the first, and the uplink the last.
        n_drawn = scenario.n_elements
        first_used = 0 if direction == DOWN else n_drawn - n_used
        fading_of_elements = first_used + np.arange(n_used)
        rngs = random_streams(scenario, n_draws, Purpose.ELEMENTS, direction)
    else:
        n_drawn = scenario.n_sites
        fading_of_elements = np.arange(n_used) // math.prod(scenario.array_shape)
        rngs = random_streams(scenario, n_draws, Purpose.SITES, direction)

    shape = (scenario.n_mobiles, DRAWN_ANTENNAS, n_drawn)
    fade = Fade.ELEMENTS_DOWN if direction == DOWN else Fade.ELEMENTS_UP
    if scenario.is_selective:
        profile = _checked_profile(scenario)
        taps = draw_taps(profile, shape, rngs, move, fade)[:, : scenario.n_antennas]
        faded = _frequency_responses(scenario, profile, taps.take(fading_of_elements, axis=2))
    else:
        fading = channel.flat_fading
        drawn = np.concatenate([fading.draw((*shape, n_frequencies), rng) for rng in rngs])
        faded = move(fade, drawn, *fading)[:, : scenario.n_antennas].take(fading_of_elements, axis=2)
    return _passive_matrices(faded * direct_paths[:, None, :, None])


def _check_path_count(scenario: Scenario, n_frequencies: int) -> None:
    if scenario.n_mobiles * DRAWN_ANTENNAS * scenario.n_elements * n_frequencies <= MAX_ELEMENT_PATHS:
        return
    cause = (
        'channel.scatterers: "array" needs'
        if scenario.n_sites == 1
        else "base_station.positions_m: sites need"
    )
    raise InputError(
        f"{cause} a gain for each element, mobile antenna and frequency, "
        f"which would be more than {MAX_ELEMENT_PATHS:,}; use fewer elements or mobiles"
    )


def _direct_paths(scenario: Scenario, direction: int, n_draws: int) -> Complexes:
    """Return the amplitudes with shadowing, but without fading. -> (n_mobiles, n_elements)."""
    if scenario.n_sites == 1:
        steering = np.tile(steering_vectors(scenario, direction), (n_draws, 1))
        return np.asarray(steering * np.sqrt(shadowed_gains(scenario, direction, n_draws)))
    shadow_amplitudes = np.sqrt(shadowing(scenario, n_draws)).reshape(n_draws, scenario.n_mobiles, -1)
    by_site = geometry_of(scenario, direction).element_amplitudes * shadow_amplitudes[..., None]
    return np.asarray(by_site.reshape(n_draws * scenario.n_mobiles, -1))


def _passive_matrices(paths: Complexes) -> Complexes:
    """Scale H down, in place, at each mobile and frequency where some beam would bring more than was sent.

    The best beam's gain is the square of the largest singular value, which is at most Σ |H|².
    """
    mobiles, frequencies = np.nonzero(abs_squared(paths).sum(axis=(1, 2)) > 1)
    if mobiles.size:
        largest = np.linalg.norm(paths[mobiles, :, :, frequencies], ord=2, axis=(1, 2))
        paths[mobiles, :, :, frequencies] /= np.maximum(largest, 1)[:, None, None]
    return paths


def _checked_profile(scenario: Scenario) -> Profile:
    profile = scenario.channel.resolved_profile()
    assert profile is not None
    check_delay_span(scenario, max(profile.delays_s))
    return profile


def _frequency_responses(scenario: Scenario, profile: Profile, taps: Complexes) -> Complexes:
    """Return H(f). (..., n_taps) -> (..., fft_size)."""
    waveform = scenario.resolved_waveform()
    return np.asarray(taps @ _delay_phasors(profile.delays_s, waveform.fft_size, waveform.sample_rate_hz))


@functools.lru_cache(maxsize=1)
def _delay_phasors(delays_s: tuple[float, ...], fft_size: int, sample_rate_hz: float) -> Complexes:
    """Return exp(−j 2π f τ), which is the same in every draw. -> (n_taps, fft_size)."""
    frequencies_hz = np.fft.fftfreq(fft_size, 1 / sample_rate_hz)
    return np.asarray(np.exp(-2j * np.pi * np.outer(delays_s, frequencies_hz)))
