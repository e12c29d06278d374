"""Weighted sums of signals. BLAS would start threads of its own, which fight the workers'."""

import numpy as np

from swipt_phy.base.arrays import Complexes, Samples
from swipt_phy.compute.jit import kernel
from swipt_phy.dsp.complex_vectors import add, add_turned, fill, load, scale_rails, store


@kernel
def _mix(weights: Samples, signals: Samples, sums: Samples) -> None:
    n_signals, n_samples = signals.shape
    whole = n_samples - n_samples % 16
    for start in range(0, whole, 16):
        for row in range(sums.shape[0]):
            # The weights' real and imaginary parts have sums of their own, so no shuffle is left in the loop.
            a = b = c = d = ja = jb = jc = jd = fill(np.float32(0))
            for signal in range(n_signals):
                weight, at = weights[row, signal], signal * n_samples + start
                real, imag = fill(weight.real), fill(weight.imag)
                w, x = load(signals, at), load(signals, at + 4)
                y, z = load(signals, at + 8), load(signals, at + 12)
                a, ja = add(a, scale_rails(w, real)), add(ja, scale_rails(w, imag))
                b, jb = add(b, scale_rails(x, real)), add(jb, scale_rails(x, imag))
                c, jc = add(c, scale_rails(y, real)), add(jc, scale_rails(y, imag))
                d, jd = add(d, scale_rails(z, real)), add(jd, scale_rails(z, imag))
            at = row * n_samples + start
            store(sums, at, add_turned(a, ja))
            store(sums, at + 4, add_turned(b, jb))
            store(sums, at + 8, add_turned(c, jc))
            store(sums, at + 12, add_turned(d, jd))
    for i in range(whole, n_samples):
        for row in range(sums.shape[0]):
            sums[row, i] = 0
            for signal in range(n_signals):
                sums[row, i] += weights[row, signal] * signals[signal, i]


class Mixer:
    """Multiplies signals by a fixed matrix, (n_outputs, n_signals)."""

    def __init__(self, matrix: Complexes) -> None:
        self._weights = np.ascontiguousarray(matrix, np.complex64)

    def __call__(self, signals: Samples) -> Samples:
        """(n_signals, n_samples) -> (n_outputs, n_samples)."""
        n_outputs, n_signals = self._weights.shape
        if signals.ndim != 2 or len(signals) != n_signals:
            raise ValueError(f"signals must have shape ({n_signals}, n_samples), got {signals.shape}")
        sums = np.empty((n_outputs, signals.shape[1]), np.complex64)
        _mix(self._weights, np.ascontiguousarray(signals, np.complex64), sums)
        return sums
