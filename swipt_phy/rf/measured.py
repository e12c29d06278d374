"""From a frequency sweep to the gain on each FFT bin, with the bulk delay out.

Frequencies are offsets from the carrier. A sweep's gains are (n_paths, n_points): paths that share one delay.
"""

from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats

_MARGIN_POINTS = 8  # a spline's ends are its worst part, so they are kept outside the band
_OVERSAMPLING = 8
_FIRST_PATH = 0.01  # of the strongest path's power
_ABOVE_NOISE = 20  # times the profile's median, which a bin of noise passes once in a million
_FEWEST_POINTS_FOR_NOISE = 32
_MOST_PROFILE_VALUES = 2**22


@dataclass(frozen=True, kw_only=True)
class Fit:
    gains: Complexes  # (n_paths, n_wanted), with the first path at no delay
    error: float  # the interpolation's mean square error, as a share of the power; an estimate
    delays_s: Floats  # of the paths that the band resolves, from the first
    shares: Floats  # of the power, in each

    def interference(self, prefix_s: float, symbol_s: float) -> float:
        """Return the share of the power that paths outside a cyclic prefix turn into interference.

        A path that misses a share x of the FFT's window keeps (1 - x)² of its power.
        """
        missed = np.clip(np.maximum(self.delays_s - prefix_s, -self.delays_s) / symbol_s, 0, 1)
        return float(self.shares @ (1 - (1 - missed) ** 2))


def spanning(offsets_hz: Floats, edge_hz: float, margin: int = 0) -> slice:
    """Return the fewest points that span ±`edge_hz`, and `margin` more on each side."""
    low = int(np.searchsorted(offsets_hz, -edge_hz, "right")) - 1
    high = int(np.searchsorted(offsets_hz, edge_hz, "left"))
    return slice(max(low - margin, 0), high + margin + 1)


def fit_sweep(offsets_hz: Floats, gains: Complexes, wanted_hz: Floats) -> Fit:
    """Interpolate by a cubic spline, about the mean delay, where the response turns most slowly."""
    from scipy.interpolate import CubicSpline  # slow to import

    edge_hz = float(abs(wanted_hz).max())
    steps_hz = np.diff(offsets_hz[spanning(offsets_hz, edge_hz)])
    step_hz = float(np.sort(steps_hz)[len(steps_hz) // 2])
    near = spanning(offsets_hz, edge_hz, _MARGIN_POINTS)
    offsets_hz, gains = offsets_hz[near], gains[:, near]
    if not gains.any():
        nothing = np.zeros((len(gains), len(wanted_hz)), np.complex128)
        return Fit(gains=nothing, error=0, delays_s=np.zeros(0), shares=np.zeros(0))
    mean_delay_s = _mean_delay_s(offsets_hz, gains, step_hz)
    spline = CubicSpline(offsets_hz, gains * np.exp(2j * np.pi * offsets_hz * mean_delay_s), axis=-1)

    # Where the sweep is even, these are its own points.
    step_hz = max(step_hz, float(steps_hz.mean()) / 4)
    start_hz = offsets_hz[spanning(offsets_hz, edge_hz)][0]
    even_hz = start_hz + step_hz * np.arange(-_MARGIN_POINTS, 2 * edge_hz / step_hz + _MARGIN_POINTS + 1)
    is_swept = (even_hz > offsets_hz[0] - step_hz / 2) & (even_hz < offsets_hz[-1] + step_hz / 2)
    even = spline(even_hz[is_swept])
    turns, shares = _paths(even)
    first = turns[shares >= _FIRST_PATH * shares.max()].min()
    return Fit(
        gains=spline(wanted_hz) * np.exp(2j * np.pi * wanted_hz * first / step_hz),
        error=_spline_error(even, float(steps_hz.max()) / step_hz),
        delays_s=(turns - first) / step_hz,
        shares=shares,
    )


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


def _paths(even: Complexes) -> tuple[Floats, Floats]:
    """Return the delay and the share of the power of each peak that stands above the trace's noise."""
    turns, powers = _profile(even, (0.35875, -0.48829, 0.14128, -0.01168))  # Blackman-Harris
    floor = _ABOVE_NOISE * np.median(powers) if even.shape[-1] >= _FEWEST_POINTS_FOR_NOISE else 0
    floor = min(max(floor, 1e-8 * powers.max()), _FIRST_PATH * powers.max())
    levels = np.log(powers + 1e-20 * powers.max())
    before, after = np.roll(levels, 1), np.roll(levels, -1)
    peaks = (levels >= before) & (levels >= after) & (powers >= floor)
    curvature = np.minimum(before + after - 2 * levels, -1e-12)
    between = ((before - after) / (2 * curvature))[peaks] / len(turns)
    return turns[peaks] + between, powers[peaks] / powers[peaks].sum()


def _spline_error(even: Complexes, widest_step: float) -> float:
    """A cubic spline gives a path of ν turns a step an image of amplitude (ν / (1 - ν))⁴, at its expense."""
    turns, powers = _profile(even, (0.5, -0.5))  # Hann
    turns = np.minimum(abs(turns) * widest_step, 0.5)
    image = turns**4 / (turns**4 + (1 - turns) ** 4)
    return float(2 * image**2 @ powers / powers.sum())
