"""From a frequency sweep to the gain at any frequency, with the bulk delay out.

Frequencies are offsets from the carrier. A sweep's gains are (n_paths, n_points): paths that share one delay.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from swipt_phy.base.arrays import Complexes, Floats

_MARGIN_POINTS = 8  # a spline's ends are its worst part, so they are kept outside the band
_OVERSAMPLING = 8
_FIRST_PATH = 0.01  # of the strongest path's power
_ABOVE_NOISE = 14  # times the noise's mean power, which a bin of noise passes once in a million
_FEWEST_POINTS_FOR_NOISE = 16
_MOST_PROFILE_VALUES = 2**22
_PATHS_TO_ALIGN = 64


@dataclass(frozen=True, kw_only=True)
class Fit:
    offsets_hz: Floats  # of the points that were measured
    gains: Complexes  # at those, as swept
    step_hz: float  # the widest in the band
    mean_delay_s: float = 0
    first_s: float = 0  # the delay that is taken out: the first strong path's
    strongest_s: float = 0  # the strongest path's
    error: float = 0  # of interpolation and noise, as a share of the power in the band; an estimate
    interference: float = 0  # the share of the power that paths outside the best window turn into it
    stray_s: float = 0  # how far from the strongest path the one lies that interferes most

    def at(self, wanted_hz: Floats) -> Complexes:
        """Interpolate, and hold the sweep's ends beyond them. -> (n_paths, n_wanted)."""
        wanted_hz = wanted_hz.clip(self.offsets_hz[0], self.offsets_hz[-1])
        near = spanning(self.offsets_hz, float(abs(wanted_hz).max()), _MARGIN_POINTS)
        slow = _spline(self.offsets_hz[near], self.gains[:, near], self.mean_delay_s, wanted_hz)
        return np.asarray(slow * np.exp(2j * np.pi * wanted_hz * (self.first_s - self.mean_delay_s)))


def spanning(offsets_hz: Floats, edge_hz: float, margin: int = 0) -> slice:
    """Return the fewest points that span ±`edge_hz`, and `margin` more on each side."""
    low = int(np.searchsorted(offsets_hz, -edge_hz, "right")) - 1
    high = int(np.searchsorted(offsets_hz, edge_hz, "left"))
    return slice(max(low - margin, 0), high + margin + 1)


def fit_sweep(offsets_hz: Floats, gains: Complexes, edge_hz: float, prefix_s: float, symbol_s: float) -> Fit:
    """Fit the band of ±`edge_hz`. Where a path is exactly zero, it was not measured."""
    is_measured = np.asarray(gains.any(axis=0))
    if is_measured[spanning(offsets_hz, edge_hz)].sum() < 2:
        return Fit(offsets_hz=offsets_hz, gains=gains, step_hz=0)
    offsets_hz = offsets_hz[is_measured]
    gains = _filled(offsets_hz, gains[:, is_measured])
    band_hz, near = offsets_hz[spanning(offsets_hz, edge_hz)], spanning(offsets_hz, edge_hz, _MARGIN_POINTS)
    steps_hz, near_hz = np.diff(band_hz), offsets_hz[near]
    step_hz = float(np.sort(steps_hz)[len(steps_hz) // 2])
    mean_delay_s = _mean_delay_s(near_hz, gains[:, near], step_hz)

    # Where the sweep is even, these are its own points.
    step_hz = max(step_hz, float(steps_hz.mean()) / 4)
    n_steps = (min(edge_hz, band_hz[-1]) - max(-edge_hz, band_hz[0])) / step_hz
    even_hz = band_hz[0] + step_hz * np.arange(-_MARGIN_POINTS, n_steps + _MARGIN_POINTS + 1)
    is_swept = (even_hz > near_hz[0] - step_hz / 2) & (even_hz < near_hz[-1] + step_hz / 2)
    even = _spline(near_hz, gains[:, near], mean_delay_s, even_hz[is_swept])
    widths_hz = np.diff(band_hz.clip(-edge_hz, edge_hz))
    error = _spline_error(even, steps_hz / step_hz, widths_hz)
    turns, shares, noise = _paths(even)
    delays_s = mean_delay_s + turns / step_hz
    costs = _interference(delays_s, shares, prefix_s, symbol_s)
    return Fit(
        offsets_hz=offsets_hz,
        gains=gains,
        # A step that only touches the band, as rounded frequencies make one, does not count.
        step_hz=float(steps_hz[widths_hz >= 1e-3 * widths_hz.max()].max()),
        mean_delay_s=mean_delay_s,
        first_s=float(delays_s[shares >= _FIRST_PATH * shares.max()].min()),
        strongest_s=float(delays_s[shares.argmax()]),
        error=error + noise,
        interference=float(costs.sum()),
        stray_s=float(abs(delays_s[costs.argmax()] - delays_s[shares.argmax()])),
    )


def _filled(offsets_hz: Floats, gains: Complexes) -> Complexes:
    """Fill the gaps that only some paths have, as when elements are sounded on alternate subcarriers."""
    counts = np.count_nonzero(gains, axis=1)
    for path in np.flatnonzero((counts > 1) & (counts < offsets_hz.size)):
        is_gap = gains[path] == 0
        known_hz, known = offsets_hz[~is_gap], gains[path, ~is_gap][None]
        delay_s = _mean_delay_s(known_hz, known, float(np.quantile(np.diff(known_hz), 0.5, method="lower")))
        slow = _spline(known_hz, known, delay_s, offsets_hz[is_gap].clip(known_hz[0], known_hz[-1]))
        gains[path, is_gap] = slow[0] * np.exp(-2j * np.pi * offsets_hz[is_gap] * delay_s)
    return gains


def _spline(offsets_hz: Floats, gains: Complexes, delay_s: float, wanted_hz: Floats) -> Complexes:
    """Return a cubic spline's values without a delay: about its mean one, a response turns most slowly."""
    slow = gains * np.exp(2j * np.pi * offsets_hz * delay_s)
    return np.asarray(scipy.interpolate.CubicSpline(offsets_hz, slow, axis=-1)(wanted_hz))


def _interference(delays_s: Floats, shares: Floats, prefix_s: float, symbol_s: float) -> Floats:
    """Return the share of the power that each path turns into interference, in the best FFT window.

    A path that misses a share x of the window keeps (1 - x)² of its power. So the best prefix starts or ends
    on a path.
    """
    strongest_s = delays_s[np.argsort(shares)[-_PATHS_TO_ALIGN:]]
    lags_s = delays_s - np.r_[strongest_s, strongest_s - prefix_s][:, None]
    missed = np.clip(np.maximum(lags_s - prefix_s, -lags_s) / symbol_s, 0, 1)
    costs = shares * (1 - (1 - missed) ** 2)
    return np.asarray(costs[costs.sum(axis=1).argmin()])


def _mean_delay_s(offsets_hz: Floats, gains: Complexes, step_hz: float) -> float:
    """An even sweep gives this only modulo 1 / step, which changes nothing but a common phase."""
    products = (gains[:, 1:] * gains[:, :-1].conj()).sum(axis=0)
    steps_hz = np.diff(offsets_hz)
    usual = abs(steps_hz / step_hz - 1) < 0.1
    turns = (0.1 - np.angle(products[usual].sum()) / (2 * np.pi)) % 1 - 0.1  # a delay is seldom negative
    # Uneven steps tell these delays apart. Of those that agree about as well, the first is taken.
    delays_s = (turns + np.array([0, -1, 1, 2, 3, 4])) / step_hz
    agreement = (np.exp(2j * np.pi * np.outer(delays_s, steps_hz)) @ products).real
    return float(delays_s[np.argmax(agreement >= agreement.max() - 0.01 * abs(products).sum())])


def _profile(even: Complexes, window_terms: tuple[float, ...]) -> tuple[Floats, Floats]:
    """Return delays, in turns of phase from one point to the next, and the power at each."""
    n_points = even.shape[-1]
    angles = 2 * np.pi * np.arange(1, n_points + 1) / (n_points + 1)
    window = sum(term * np.cos(order * angles) for order, term in enumerate(window_terms))
    size = _OVERSAMPLING * n_points
    groups = np.array_split(even, 1 + len(even) * size // _MOST_PROFILE_VALUES)
    powers = sum((abs(np.fft.ifft(group * window, size)) ** 2).sum(axis=0) for group in groups)
    return np.asarray(np.fft.fftfreq(size), np.float64), np.asarray(powers)


def _paths(even: Complexes) -> tuple[Floats, Floats, float]:
    """Return the delay and the share of the power of each peak above the trace's noise, and the noise's."""
    turns, powers = _profile(even, (0.35875, -0.48829, 0.14128, -0.01168))  # Blackman-Harris
    # The quietest quarter of the delays holds only noise, whose power has a gamma distribution.
    n_live = max(int(even.any(axis=1).sum()), 1)
    noise = float(np.quantile(powers, 0.25) * n_live / scipy.special.gammaincinv(n_live, 0.25))
    noise = min(noise, powers.mean()) * (even.shape[-1] >= _FEWEST_POINTS_FOR_NOISE)
    floor = min(max(_ABOVE_NOISE * noise, 1e-8 * powers.max()), powers.max())
    levels = np.log(powers + 1e-20 * powers.max())
    before, after = np.roll(levels, 1), np.roll(levels, -1)
    peaks = (levels >= before) & (levels >= after) & (powers >= floor)
    curvature = np.minimum(before + after - 2 * levels, -1e-12)
    between = ((before - after) / (2 * curvature))[peaks] / len(turns)
    return turns[peaks] + between, powers[peaks] / powers[peaks].sum(), float(noise / powers.mean())


def _spline_error(even: Complexes, steps: Floats, widths_hz: Floats) -> float:
    """A cubic spline gives a path of ν turns a step an image of amplitude (ν / (1 - ν))⁴, at its expense.

    Each of the sweep's `steps`, in those of `even`, counts by how much of the band it covers.
    """
    turns, powers = _profile(even, (0.5, -0.5))  # Hann
    octaves, kinds = np.unique(np.log2(steps).round(1), return_inverse=True)
    errors = []
    for octave in octaves:
        turned = np.minimum(abs(turns) * 2**octave, 0.5)
        image = turned**4 / (turned**4 + (1 - turned) ** 4)
        errors.append(2 * image**2 @ powers / powers.sum())
    return float(np.average(np.array(errors)[kinds], weights=widths_hz))
