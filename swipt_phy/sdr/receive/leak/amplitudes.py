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
from swipt_phy.sdr.receive.leak.model import CLEAR_LINE, Leak, Windows

_ROUNDS = 2  # the second has the variances that the first leaves
_MOST_ITERATIONS = 100
_SETTLED_NATS = 0.1
_WELL_READ = 0.25  # of the precision of the best lines
_USUAL_QUANTILE = 0.95  # above it lie the tones and their intermodulation


class Cells:
    """The windows' FFTs at the data's CFO, and the unitary map A from lines to them."""

    def __init__(self, leak: Leak, windows: Windows) -> None:
        times = np.arange(leak.amplitudes.size)
        cfos, rows = np.unique(windows.cfos, return_inverse=True)
        self._unwinding = np.exp(-2j * np.pi * np.outer(cfos, times))[rows]
        self._shifts = self._unwinding * np.exp(2j * np.pi * leak.cfo * (times - times.size // 2))
        self._turns = leak.turns(windows.firsts)

    def of_samples(self, samples: Samples | Complexes) -> Complexes:
        return np.asarray(scipy.fft.fft(samples * self._unwinding, norm="forward"))

    def of_lines(self, amplitudes: Complexes) -> Complexes:
        return np.asarray(scipy.fft.fft(scipy.fft.ifft(amplitudes * self._turns) * self._shifts))

    def matched(self, cells: Complexes) -> Complexes:
        """Return Aᴴ y."""
        lines = scipy.fft.fft(scipy.fft.ifft(cells) * self._shifts.conj())
        return np.asarray((lines * self._turns.conj()).sum(axis=0))

    def precisions(self, weights: Floats) -> Floats:
        """Return the diagonal of Aᴴ W A: the weights, averaged over the bins that each line spills on to."""
        spills = abs_squared(scipy.fft.fft(self._shifts, norm="forward"))
        lags = (scipy.fft.rfft(weights) * scipy.fft.rfft(spills).conj()).sum(axis=0)
        return np.asarray(np.maximum(scipy.fft.irfft(lags, weights.shape[1]), weights.min(axis=1).sum()))


def with_amplitudes(leak: Leak, windows: Windows, cells: Cells) -> tuple[Leak, Floats]:
    """Return the leak with better amplitudes, and the cells' inverse variances."""
    for _ in range(_ROUNDS):
        errors = cells.of_samples(windows.samples - leak.windows(windows.firsts))
        weights = windows.weights(errors, about_mean=False)
        precisions = cells.precisions(weights)
        gradient = cells.matched(weights * errors)
        priors = _prior_powers(leak.amplitudes + gradient / precisions, precisions)
        step = _solved(cells, weights, precisions, priors, gradient - leak.amplitudes / priors)
        leak = replace(leak, amplitudes=leak.amplitudes + step)
    return leak, weights


def _prior_powers(estimates: Complexes, precisions: Floats) -> Floats:
    """Return the power of a usual spur, or more where a line's own estimate shows it.

    So a line that is not there adds no noise.
    """
    powers, variances = abs_squared(estimates), 1 / precisions
    excess = (powers - variances)[precisions > _WELL_READ * np.quantile(precisions, 0.9)]
    usual = np.minimum(excess, np.quantile(excess, _USUAL_QUANTILE, method="lower")).mean()
    return np.asarray(np.maximum(powers - CLEAR_LINE * variances, max(usual, 1e-6 * variances.min())))


def _solved(
    cells: Cells, weights: Floats, precisions: Floats, priors: Floats, target: Complexes
) -> Complexes:
    """Solve (Aᴴ W A + P⁻¹) x = target by conjugate gradients, scaled so that its diagonal is 1."""
    scales = (precisions + 1 / priors) ** -0.5

    def product(scaled: Complexes) -> Complexes:
        lines = scales * scaled
        return np.asarray(scales * (cells.matched(weights * cells.of_lines(lines)) + lines / priors))

    matrix = scipy.sparse.linalg.LinearOperator((scales.size, scales.size), product, dtype=np.complex128)
    scaled, _ = scipy.sparse.linalg.cg(
        matrix, scales * target, rtol=0, atol=_SETTLED_NATS**0.5, maxiter=_MOST_ITERATIONS
    )
    return np.asarray(scales * scaled)
