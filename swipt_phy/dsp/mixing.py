"""Weighted sums of signals. BLAS would start threads of its own, which fight the workers'."""

import numpy as np

from swipt_phy.arrays import Complexes, Samples
from swipt_phy.dsp.quads import add, load, multiply, store
from swipt_phy.jit import kernel


@kernel
def _mix(weights: Samples, signals: Samples, sums: Samples) -> None:
    n_signals, n_samples = signals.shape
    whole, zeros = n_samples - n_samples % 16, np.zeros(4, np.complex64)
    for start in range(0, whole, 16):
        for row in range(sums.shape[0]):
            a = b = c = d = load(zeros, 0)
            for signal in range(n_signals):
                weight, at = load(weights, 4 * (row * n_signals + signal)), signal * n_samples + start
                a, b = (
                    add(a, multiply(load(signals, at), weight)),
                    add(b, multiply(load(signals, at + 4), weight)),
                )
                c = add(c, multiply(load(signals, at + 8), weight))
                d = add(d, multiply(load(signals, at + 12), weight))
            at = row * n_samples + start
            store(sums, at, a)
            store(sums, at + 4, b)
            store(sums, at + 8, c)
            store(sums, at + 12, d)
    for i in range(whole, n_samples):
        for row in range(sums.shape[0]):
            sums[row, i] = 0
            for signal in range(n_signals):
                sums[row, i] += weights[row, signal, 0] * signals[signal, i]


class Mixer:
    """Multiplies signals by a fixed matrix, (n_outputs, n_signals)."""

    def __init__(self, matrix: Complexes) -> None:
        self._weights = np.ascontiguousarray(np.repeat(matrix[..., None], 4, axis=-1), np.complex64)

    def __call__(self, signals: Samples) -> Samples:
        """(n_signals, n_samples) -> (n_outputs, n_samples)."""
        n_outputs, n_signals, _ = self._weights.shape
        if signals.ndim != 2 or len(signals) != n_signals:
            raise ValueError(f"signals must have shape ({n_signals}, n_samples), got {signals.shape}")
        sums = np.empty((n_outputs, signals.shape[1]), np.complex64)
        _mix(self._weights, np.ascontiguousarray(signals, np.complex64), sums)
        return sums
