"""Weighted sums of signals. BLAS would start threads of its own, which fight the workers'."""

import numpy as np

from swipt_phy.base.arrays import Complexes, Samples
from swipt_phy.compute.jit import kernel
from swipt_phy.dsp.complex_vectors import add, add_times_j, fill, load, multiply_rails, store


@kernel
def _mix(weights: Samples, signals: Samples, sums: Samples) -> None:
    """Fill `sums` with the matrix product weights @ signals, four vectors of samples at a time.

    Σ w x is taken as Σ (Re w) x + j Σ (Im w) x, so that no shuffle is left in the inner loop.
    A SIMD vector holds 4 samples, and `multiply_rails` scales their real and imaginary parts.
    """
    n_signals, n_samples = signals.shape
    n_in_vectors = n_samples - n_samples % 16
    for start in range(0, n_in_vectors, 16):
        for row in range(sums.shape[0]):
            zero = fill(np.float32(0))
            by_real_0 = by_real_1 = by_real_2 = by_real_3 = zero
            by_imag_0 = by_imag_1 = by_imag_2 = by_imag_3 = zero
            for signal in range(n_signals):
                weight = weights[row, signal]
                source = signal * n_samples + start
                real = fill(weight.real)
                imag = fill(weight.imag)
                x0 = load(signals, source)
                x1 = load(signals, source + 4)
                x2 = load(signals, source + 8)
                x3 = load(signals, source + 12)
                by_real_0 = add(by_real_0, multiply_rails(x0, real))
                by_imag_0 = add(by_imag_0, multiply_rails(x0, imag))
                by_real_1 = add(by_real_1, multiply_rails(x1, real))
                by_imag_1 = add(by_imag_1, multiply_rails(x1, imag))
                by_real_2 = add(by_real_2, multiply_rails(x2, real))
                by_imag_2 = add(by_imag_2, multiply_rails(x2, imag))
                by_real_3 = add(by_real_3, multiply_rails(x3, real))
                by_imag_3 = add(by_imag_3, multiply_rails(x3, imag))
            target = row * n_samples + start
            store(sums, target, add_times_j(by_real_0, by_imag_0))
            store(sums, target + 4, add_times_j(by_real_1, by_imag_1))
            store(sums, target + 8, add_times_j(by_real_2, by_imag_2))
            store(sums, target + 12, add_times_j(by_real_3, by_imag_3))
    for i in range(n_in_vectors, n_samples):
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
