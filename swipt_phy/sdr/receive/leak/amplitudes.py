"""The amplitudes of the leak's lines, as a linear MMSE estimate.

The data is orthogonal only on its own subcarriers, which its CFO sets off from the lines. So the errors are
weighted there: the cells y of all windows are A c + n, where A shifts each line by that CFO. With the cells'
inverse variances W and the lines' prior powers P,

    (Aᴴ W A + P⁻¹) c = Aᴴ W y.

Another mobile's unknown data then disturbs no line on our subcarriers, and a line beneath that data is
known by what it spills on to them.
"""

from dataclasses import replace

import numpy as np
import scipy

from swipt_phy.base.arrays import Complexes, Floats, Samples, abs_squared
from swipt_phy.sdr.receive.leak.model import CLEAR_LINE, LeakLines, Windows

_ROUNDS = 2  # the second has the variances that the first leaves
_MAX_ITERATIONS = 100
_SETTLED_NATS = 0.1  # the log-likelihood that may be left to gain when the solver stops
_BEST_LINES_QUANTILE = 0.9
_MIN_PRIOR = 1e-6  # of the least variance; keeps P invertible
_WELL_MEASURED = 0.25  # of the precision of the best lines
_SPUR_QUANTILE = 0.95  # above it lie the tones and their intermodulation


class LeakToCells:
    """The windows' FFTs at the data's CFO, and the unitary map A from lines to them."""

    def __init__(self, leak: LeakLines, windows: Windows) -> None:
        times = np.arange(leak.amplitudes.size)
        cfos, rows = np.unique(windows.cfos, return_inverse=True)
        self._cfo_removal = np.exp(-2j * np.pi * np.outer(cfos, times))[rows]
        self._shifts = self._cfo_removal * np.exp(2j * np.pi * leak.cfo * (times - times.size // 2))
        self._phasors = leak.phasors(windows.starts)

    def of_samples(self, samples: Samples | Complexes) -> Complexes:
        """Return the cells y of these windows. Both are (n_windows, fft_size)."""
        return np.asarray(scipy.fft.fft(samples * self._cfo_removal, norm="forward"))

    def of_lines(self, amplitudes: Complexes) -> Complexes:
        """Return A c. (fft_size,) -> (n_windows, fft_size)."""
        return np.asarray(scipy.fft.fft(scipy.fft.ifft(amplitudes * self._phasors) * self._shifts))

    def matched(self, cells: Complexes) -> Complexes:
        """Return Aᴴ y."""
        lines = scipy.fft.fft(scipy.fft.ifft(cells) * self._shifts.conj())
        return np.asarray((lines * self._phasors.conj()).sum(axis=0))

    def precisions(self, weights: Floats) -> Floats:
        """Return the diagonal of Aᴴ W A: the weights, averaged over the bins that each line spills on to."""
        spills = abs_squared(scipy.fft.fft(self._shifts, norm="forward"))
        lags = (scipy.fft.rfft(weights) * scipy.fft.rfft(spills).conj()).sum(axis=0)
        # No average is below the least weight, but the FFT's rounding could make it so.
        return np.asarray(np.maximum(scipy.fft.irfft(lags, weights.shape[1]), weights.min(axis=1).sum()))


def with_amplitudes(leak: LeakLines, windows: Windows, cells: LeakToCells) -> tuple[LeakLines, Floats]:
    """Return the leak with better amplitudes, and the cells' inverse variances W.

    Each round estimates W and P, and solves for the step d from the amplitudes c so far:
    (Aᴴ W A + P⁻¹) d = Aᴴ W (y − A c) − P⁻¹ c.
    """
    for _ in range(_ROUNDS):
        errors = cells.of_samples(windows.samples - leak.windows(windows.starts))
        weights = windows.weights(errors, about_mean=False)
        precisions = cells.precisions(weights)
        gradient = cells.matched(weights * errors)
        priors = _prior_powers(leak.amplitudes + gradient / precisions, precisions)
        step = _solve_normal_equations(
            cells, weights, precisions, priors, gradient - leak.amplitudes / priors
        )
        leak = replace(leak, amplitudes=leak.amplitudes + step)
    return leak, weights


def _prior_powers(estimates: Complexes, precisions: Floats) -> Floats:
    """Return each line's prior power: a typical spur's, or more where its own estimate clearly shows it.

    So a line that is not there is shrunk towards zero, and adds no noise. With the estimate ĉ and its
    variance v, P = max(|ĉ|² − CLEAR_LINE v, typical spur). The typical spur is the mean of |ĉ|² − v over the
    well-measured lines, with the strongest capped.
    """
    powers = abs_squared(estimates)
    variances = 1 / precisions
    excess = (powers - variances)[precisions > _WELL_MEASURED * np.quantile(precisions, _BEST_LINES_QUANTILE)]
    typical_spur = np.minimum(excess, np.quantile(excess, _SPUR_QUANTILE, method="lower")).mean()
    return np.asarray(
        np.maximum(powers - CLEAR_LINE * variances, max(typical_spur, _MIN_PRIOR * variances.min()))
    )


def _solve_normal_equations(
    cells: LeakToCells, weights: Floats, precisions: Floats, priors: Floats, target: Complexes
) -> Complexes:
    """Solve (Aᴴ W A + P⁻¹) x = target by conjugate gradients, scaled so that its diagonal is 1."""
    scales = (precisions + 1 / priors) ** -0.5

    def product(scaled: Complexes) -> Complexes:
        lines = scales * scaled
        return np.asarray(scales * (cells.matched(weights * cells.of_lines(lines)) + lines / priors))

    matrix = scipy.sparse.linalg.LinearOperator((scales.size, scales.size), product, dtype=np.complex128)
    scaled, _ = scipy.sparse.linalg.cg(
        matrix, scales * target, rtol=0, atol=_SETTLED_NATS**0.5, maxiter=_MAX_ITERATIONS
    )
    return np.asarray(scales * scaled)
