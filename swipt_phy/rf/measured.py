"""From a measured frequency sweep to the gain at any frequency, with the bulk delay taken out.

Frequencies are offsets from the carrier. A sweep's gains are (n_traces, n_points). A trace is the response
between one pair of antennas, H(f) = Σ_p g_p exp(−j 2π f τ_p) over its paths p, and all traces share one
bulk delay. A gain of exactly zero marks a point that was not measured.

Traces are interpolated by a cubic spline, after their mean delay is taken out: then they rotate most slowly.
Their power delay profile gives the paths, the noise, and the estimates of error and interference.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from swipt_phy.base.arrays import Complexes, Floats

_MARGIN_POINTS = 8  # a spline's ends are its worst part, so they are kept outside the band
_MAX_UPSAMPLING = 4  # an uneven sweep is resampled at no more than this many times its mean density
# A step that covers less of the band than this, relative to the widest, only touches it by rounding.
_MIN_STEP_OVERLAP = 1e-3

# The mean delay, in units of 1 / step.
_TYPICAL_STEP_TOLERANCE = 0.1  # relative; steps this near to the median give the first estimate
_MAX_NEGATIVE_DELAY = 0.1  # a delay is seldom negative
_DELAY_ALIASES = (0, -1, 1, 2, 3, 4)  # in order of preference
_ALIAS_TOLERANCE = 0.01  # of the largest possible correlation; aliases this near to the best are as good

# The power delay profile. Windows are given as the coefficients a_k of Σ a_k cos(k x).
_HANN = (0.5, -0.5)
_BLACKMAN_HARRIS = (0.35875, -0.48829, 0.14128, -0.01168)
_PROFILE_OVERSAMPLING = 8
_MAX_PROFILE_VALUES = 2**22  # transformed at once, which bounds the memory
_MIN_POINTS_FOR_NOISE = 16
_NOISE_QUANTILE = 0.25  # this quietest part of the delays is taken to hold only noise
_PEAK_OVER_NOISE = 14  # times the noise's mean power, which a bin of noise passes once in a million
_MIN_PEAK = 1e-8  # of the strongest peak's power; above the sidelobes of Blackman-Harris
_LOG_FLOOR = 1e-20  # of the strongest peak's power; keeps logarithms finite
_MIN_CURVATURE = 1e-12  # keeps the vertex of a flat peak finite
_FIRST_PATH_THRESHOLD = 0.01  # of the strongest path's power
_PATHS_TO_ALIGN = 64  # the strongest, on which an FFT window is tried


@dataclass(frozen=True, kw_only=True)
class SweepFit:
    """A sweep that can be interpolated, and what its delay profile says of it."""

    offsets_hz: Floats  # of the points that were measured, (n_points,)
    gains: Complexes  # at those, as swept, (n_traces, n_points)
    step_hz: float  # the widest in the band
    mean_delay_s: float = 0
    first_delay_s: float = 0  # the delay that is taken out: the first strong path's
    strongest_delay_s: float = 0  # the strongest path's delay
    error: float = 0  # of interpolation and noise, as a share of the power in the band; an estimate
    interference: float = 0  # the share of the power that paths outside the best FFT window turn into it
    interferer_lag_s: float = 0  # from the strongest path to the one that interferes most

    def gains_at(self, wanted_hz: Floats) -> Complexes:
        """Return H(f) exp(j 2π f first_delay_s); beyond the sweep, that of its end.

        -> (n_traces, n_wanted)
        """
        wanted_hz = wanted_hz.clip(self.offsets_hz[0], self.offsets_hz[-1])
        knots = spanning(self.offsets_hz, float(abs(wanted_hz).max()), _MARGIN_POINTS)
        centred = _spline_less_delay(
            self.offsets_hz[knots], self.gains[:, knots], self.mean_delay_s, wanted_hz
        )
        return np.asarray(centred * np.exp(2j * np.pi * wanted_hz * (self.first_delay_s - self.mean_delay_s)))


def spanning(offsets_hz: Floats, edge_hz: float, margin: int = 0) -> slice:
    """Return the fewest points that span ±`edge_hz`, and `margin` more on each side."""
    low = int(np.searchsorted(offsets_hz, -edge_hz, "right")) - 1
    high = int(np.searchsorted(offsets_hz, edge_hz, "left"))
    return slice(max(low - margin, 0), high + margin + 1)


def fit_sweep(
    offsets_hz: Floats, gains: Complexes, edge_hz: float, prefix_s: float, symbol_s: float
) -> SweepFit:
    """Fit the band of ±`edge_hz`, for OFDM with a cyclic prefix and an FFT window of these durations."""
    is_measured = np.asarray(gains.any(axis=0))
    if is_measured[spanning(offsets_hz, edge_hz)].sum() < 2:
        return SweepFit(offsets_hz=offsets_hz, gains=gains, step_hz=0)
    offsets_hz = offsets_hz[is_measured]
    gains = _fill_gaps(offsets_hz, gains[:, is_measured])

    band_hz = offsets_hz[spanning(offsets_hz, edge_hz)]
    steps_hz = np.diff(band_hz)
    overlaps_hz = np.diff(band_hz.clip(-edge_hz, edge_hz))  # how much of the band each step covers
    median_step_hz = float(np.sort(steps_hz)[len(steps_hz) // 2])
    knots = spanning(offsets_hz, edge_hz, _MARGIN_POINTS)
    mean_delay_s = _mean_delay_s(offsets_hz[knots], gains[:, knots], median_step_hz)

    # A delay profile needs even steps. Where the sweep has them, these are its own points.
    even_step_hz = max(median_step_hz, float(steps_hz.mean()) / _MAX_UPSAMPLING)
    even_hz = _even_offsets_hz(band_hz, offsets_hz[knots], edge_hz, even_step_hz)
    even_gains = _spline_less_delay(offsets_hz[knots], gains[:, knots], mean_delay_s, even_hz)
    spline_error = _spline_error(even_gains, steps_hz / even_step_hz, overlaps_hz)

    normalised_delays, path_shares, noise_share = _find_paths(even_gains)
    delays_s = mean_delay_s + normalised_delays / even_step_hz
    strongest_delay_s = delays_s[path_shares.argmax()]
    is_strong = path_shares >= _FIRST_PATH_THRESHOLD * path_shares.max()
    interference = _interference_by_path(delays_s, path_shares, prefix_s, symbol_s)
    is_in_band = overlaps_hz >= _MIN_STEP_OVERLAP * overlaps_hz.max()
    return SweepFit(
        offsets_hz=offsets_hz,
        gains=gains,
        step_hz=float(steps_hz[is_in_band].max()),
        mean_delay_s=mean_delay_s,
        first_delay_s=float(delays_s[is_strong].min()),
        strongest_delay_s=float(strongest_delay_s),
        error=spline_error + noise_share,
        interference=float(interference.sum()),
        interferer_lag_s=float(abs(delays_s[interference.argmax()] - strongest_delay_s)),
    )


def _fill_gaps(offsets_hz: Floats, gains: Complexes) -> Complexes:
    """Fill, in place, the gaps of single traces, as when elements are sounded on alternate subcarriers."""
    n_measured = np.count_nonzero(gains, axis=1)
    for trace in np.flatnonzero((n_measured > 1) & (n_measured < offsets_hz.size)):
        is_gap = gains[trace] == 0
        known_hz = offsets_hz[~is_gap]
        known_gains = gains[trace, ~is_gap][None]
        median_step_hz = float(np.quantile(np.diff(known_hz), 0.5, method="lower"))
        delay_s = _mean_delay_s(known_hz, known_gains, median_step_hz)
        gaps_hz = offsets_hz[is_gap]
        centred = _spline_less_delay(known_hz, known_gains, delay_s, gaps_hz.clip(known_hz[0], known_hz[-1]))
        gains[trace, is_gap] = centred[0] * np.exp(-2j * np.pi * gaps_hz * delay_s)
    return gains


def _even_offsets_hz(band_hz: Floats, knots_hz: Floats, edge_hz: float, step_hz: float) -> Floats:
    """Return even steps across the band and its margins, as far as the knots reach within half a step."""
    n_steps = (min(edge_hz, band_hz[-1]) - max(-edge_hz, band_hz[0])) / step_hz
    even_hz = band_hz[0] + step_hz * np.arange(-_MARGIN_POINTS, n_steps + _MARGIN_POINTS + 1)
    is_swept = (even_hz > knots_hz[0] - step_hz / 2) & (even_hz < knots_hz[-1] + step_hz / 2)
    return np.asarray(even_hz[is_swept])


def _spline_less_delay(offsets_hz: Floats, gains: Complexes, delay_s: float, wanted_hz: Floats) -> Complexes:
    """Interpolate H(f) exp(j 2π f delay_s) by a cubic spline. -> (n_traces, n_wanted)."""
    centred = gains * np.exp(2j * np.pi * offsets_hz * delay_s)
    return np.asarray(scipy.interpolate.CubicSpline(offsets_hz, centred, axis=-1)(wanted_hz))


def _mean_delay_s(offsets_hz: Floats, gains: Complexes, median_step_hz: float) -> float:
    """Estimate the mean delay τ from the phase step between neighbouring points.

    Over the step Δ_i, the product r_i = Σ_traces H[i + 1] H[i]* has the angle −2π Δ_i τ. The typical steps
    give τ only modulo 1 / Δ; on an even sweep that changes nothing but a common phase. Uneven steps tell
    those aliases apart, by the correlation Re Σ_i r_i exp(j 2π Δ_i τ).
    """
    products = (gains[:, 1:] * gains[:, :-1].conj()).sum(axis=0)
    steps_hz = np.diff(offsets_hz)
    is_typical = abs(steps_hz / median_step_hz - 1) < _TYPICAL_STEP_TOLERANCE
    cycles = -np.angle(products[is_typical].sum()) / (2 * np.pi)
    wrapped_cycles = (cycles + _MAX_NEGATIVE_DELAY) % 1 - _MAX_NEGATIVE_DELAY
    aliases_s = (wrapped_cycles + np.array(_DELAY_ALIASES)) / median_step_hz
    correlations = (np.exp(2j * np.pi * np.outer(aliases_s, steps_hz)) @ products).real
    is_near_best = correlations >= correlations.max() - _ALIAS_TOLERANCE * abs(products).sum()
    return float(aliases_s[is_near_best.argmax()])  # the first of them


def _delay_profile(even_gains: Complexes, window_terms: tuple[float, ...]) -> tuple[Floats, Floats]:
    """Return normalised delays ν = τ × step, from −½ to ½, and at each Σ_traces |IDFT(window × H)|²."""
    n_traces, n_points = even_gains.shape
    angles_rad = 2 * np.pi * np.arange(1, n_points + 1) / (n_points + 1)
    window = sum(term * np.cos(order * angles_rad) for order, term in enumerate(window_terms))
    n_delays = _PROFILE_OVERSAMPLING * n_points
    powers = np.zeros(n_delays)
    for traces in np.array_split(even_gains, 1 + n_traces * n_delays // _MAX_PROFILE_VALUES):
        powers += (abs(np.fft.ifft(traces * window, n_delays)) ** 2).sum(axis=0)
    return np.asarray(np.fft.fftfreq(n_delays), np.float64), powers


def _noise_floor(even_gains: Complexes, powers: Floats) -> float:
    """Return the mean power of the noise in a delay profile; 0 if the sweep is too short to tell.

    Summed over n traces, noise of mean power μ has a gamma distribution of shape n and scale μ / n. Its
    quantile q lies at P⁻¹(n, q) μ / n, where P is the regularised incomplete gamma function.
    """
    if even_gains.shape[-1] < _MIN_POINTS_FOR_NOISE:
        return 0.0
    n_traces = max(int(even_gains.any(axis=1).sum()), 1)  # those that are not all zero
    quantile = np.quantile(powers, _NOISE_QUANTILE)
    noise = quantile * n_traces / scipy.special.gammaincinv(n_traces, _NOISE_QUANTILE)
    return float(min(noise, powers.mean()))


def _find_paths(even_gains: Complexes) -> tuple[Floats, Floats, float]:
    """Take the delay profile's peaks above the noise as the paths.

    Returns:
        Each path's normalised delay ν, its share of all paths' power, and the noise's share of the profile's.
    """
    delays, powers = _delay_profile(even_gains, _BLACKMAN_HARRIS)
    noise = _noise_floor(even_gains, powers)
    threshold = max(_PEAK_OVER_NOISE * noise, _MIN_PEAK * powers.max())
    threshold = min(threshold, powers.max())  # the strongest peak always counts
    levels = np.log(powers + _LOG_FLOOR * powers.max())
    before = np.roll(levels, 1)
    after = np.roll(levels, -1)
    is_peak = (levels >= before) & (levels >= after) & (powers >= threshold)
    # A peak lies between bins, at the vertex of the parabola through three levels.
    curvatures = np.minimum(before + after - 2 * levels, -_MIN_CURVATURE)
    vertices_bins = (before - after) / (2 * curvatures)
    path_delays = delays[is_peak] + vertices_bins[is_peak] / len(delays)
    return path_delays, powers[is_peak] / powers[is_peak].sum(), float(noise / powers.mean())


def _interference_by_path(delays_s: Floats, path_shares: Floats, prefix_s: float, symbol_s: float) -> Floats:
    """Return the share of the power that each path turns into interference, in the best FFT window.

    A path whose delay lies outside the span of the cyclic prefix, by x times the window's length, keeps
    (1 − x)² of its power, and the remainder interferes. So the best span starts or ends on a path.
    """
    strongest_delays_s = delays_s[np.argsort(path_shares)[-_PATHS_TO_ALIGN:]]
    span_starts_s = np.concatenate([strongest_delays_s, strongest_delays_s - prefix_s])
    lags_s = delays_s - span_starts_s[:, None]  # (n_spans, n_paths)
    outside_s = np.maximum(lags_s - prefix_s, -lags_s)
    missed = np.clip(outside_s / symbol_s, 0, 1)  # x
    interference = path_shares * (1 - (1 - missed) ** 2)
    best_span = interference.sum(axis=1).argmin()
    return np.asarray(interference[best_span])


def _spline_error(even_gains: Complexes, relative_steps: Floats, overlaps_hz: Floats) -> float:
    """Estimate the power of the interpolation error, relative to that of the response.

    Of a path that rotates by ν cycles from one knot to the next, a cubic spline moves the amplitude
    a = ν⁴ / (ν⁴ + (1 − ν)⁴) into an image. The loss and the image make an error of 2 a². That is averaged
    over the delay profile, and then over the sweep's steps, each by how much of the band it covers.

    `relative_steps` are the sweep's steps over that of `even_gains`.
    """
    delays, powers = _delay_profile(even_gains, _HANN)
    # Steps within a tenth of an octave share one estimate.
    octaves, octave_of_step = np.unique(np.log2(relative_steps).round(1), return_inverse=True)
    errors = []
    for octave in octaves:
        cycles = np.minimum(abs(delays) * 2**octave, 0.5)  # ν
        images = cycles**4 / (cycles**4 + (1 - cycles) ** 4)
        errors.append(2 * images**2 @ powers / powers.sum())
    return float(np.average(np.array(errors)[octave_of_step], weights=overlaps_hz))
