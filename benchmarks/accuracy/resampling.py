"""A short interpolator for the test channels, which shares no code with the product's clock."""

import functools
import math

import numpy as np

from swipt_phy.base.arrays import Samples, Singles
from swipt_phy.compute.jit import fast_kernel

_INTERPOLATOR_TAPS = 24
_INTERPOLATOR_PHASES = 4096
_KAISER_BETA = 9.0


def stretch(samples: Samples, clock_offset_ppm: float, delay_samples: float = 0.0) -> Samples:
    """Return out[n] = in((n − delay) / (1 + ppm × 1e-6)), taking the input as zero outside its span.

    A positive offset is a receiver whose clock is fast. The signal may fill 75 % of the band.
    """
    if not (math.isfinite(delay_samples) and clock_offset_ppm > -1e6):
        raise ValueError(f"cannot resample by {clock_offset_ppm} ppm and {delay_samples} samples")
    if samples.size == 0 or (clock_offset_ppm == 0 and delay_samples == 0):
        return np.array(samples, dtype=np.complex64)
    n_samples = samples.shape[-1]
    padded = np.zeros((2, n_samples + 2 * _INTERPOLATOR_TAPS), np.float32)
    output = np.empty(samples.shape, np.complex64)
    pace = 1 / (1 + clock_offset_ppm * 1e-6)
    for row, result in zip(samples.reshape(-1, n_samples), output.reshape(-1, n_samples), strict=True):
        padded[:, _INTERPOLATOR_TAPS:-_INTERPOLATOR_TAPS] = row.real, row.imag
        _interpolate(padded, _interpolator(), _INTERPOLATOR_TAPS - delay_samples * pace, pace, result)
    return output


@functools.cache
def _interpolator() -> Singles:
    """Return Kaiser-windowed sincs. Row p interpolates p / n_phases of a sample past the middle tap."""
    half = _INTERPOLATOR_TAPS // 2
    fractions = np.linspace(0, 1, _INTERPOLATOR_PHASES + 1)
    offsets = np.arange(1 - half, half + 1) - fractions[:, None]
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (offsets / half) ** 2)) / np.i0(_KAISER_BETA)
    return np.asarray(np.sinc(offsets) * window, dtype=np.float32)


@fast_kernel
def _interpolate(padded: Singles, filters: Singles, first: float, pace: float, output: Samples) -> None:
    n_taps = filters.shape[1]
    for n in range(output.size):
        position = first + n * pace - (n_taps // 2 - 1)
        real = imag = np.float32(0)
        if 0 <= position < padded.shape[1] - n_taps:
            start = np.uint64(position)
            phase = np.uint64((position - start) * _INTERPOLATOR_PHASES + 0.5)
            for tap in range(n_taps):
                real += filters[phase, tap] * padded[0, start + np.uint64(tap)]
                imag += filters[phase, tap] * padded[1, start + np.uint64(tap)]
        output[n] = complex(real, imag)
