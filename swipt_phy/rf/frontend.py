"""What real radios do to samples.

Each function takes complex64 with time as the last axis, and returns a new array of the same shape.
"""

import cmath
import math

import numpy as np

from swipt_phy.arrays import Floats, Samples, Singles
from swipt_phy.jit import fast_kernel, kernel
from swipt_phy.series import half_to_the, log2

_CHUNK = 1024


def compress(samples: Samples, saturation_w: float, smoothness: float) -> Samples:
    """Apply Rapp's amplifier, y = x / (1 + (|x|² / saturation_w)^p)^(1/2p), with p the smoothness."""
    if not (saturation_w >= 0 and smoothness > 0):
        raise ValueError(f"need saturation_w ≥ 0 and smoothness > 0, got {saturation_w} and {smoothness}")
    if saturation_w == 0:
        return np.zeros(samples.shape, np.complex64)
    output = np.empty(samples.shape, np.complex64)
    _compress(_rails(samples), np.float32(saturation_w**-0.5), np.float32(smoothness), _rails(output))
    return output


def quantise(samples: Samples, bits: int, full_scale: float) -> Samples:
    """Round each rail to the middle of one of 2^bits equal steps that span ±full_scale, clipping beyond."""
    if not (bits >= 1 and full_scale >= 0):
        raise ValueError(f"need bits ≥ 1 and full_scale ≥ 0, got {bits} and {full_scale}")
    if full_scale == 0:
        return np.zeros(samples.shape, np.complex64)
    output = np.empty(samples.shape, np.complex64)
    levels = 2.0 ** (bits - 1)
    _quantise(_rails(samples), np.float32(full_scale / levels), np.float32(levels), _rails(output))
    return output


def imbalance(samples: Samples, gain_db: float, phase_deg: float) -> Samples:
    """Raise I over Q by gain_db and skew them, half on each rail. A proper signal keeps its power."""
    half = 10 ** (-gain_db / 40) * cmath.exp(0.5j * math.radians(phase_deg))
    direct, image = (1 / half + half) / 2, (1 / half - half) / 2
    norm = math.hypot(abs(direct), abs(image))
    return np.asarray(direct / norm * samples + image / norm * np.conj(samples), dtype=np.complex64)


def phase_noise_rad(
    n_samples: int, linewidth_hz: float, sample_rate_hz: float, rng: np.random.Generator
) -> Floats:
    """Return the Wiener phase of an oscillator whose Lorentzian line has this full width at −3 dB."""
    return np.cumsum(rng.normal(0.0, math.sqrt(2 * math.pi * linewidth_hz / sample_rate_hz), n_samples))


def rotate(samples: Samples, phase_rad: Floats) -> Samples:
    """Multiply by exp(j phase_rad). The phase has shape (n_samples,)."""
    # Whole turns go in double precision; single-precision sines are then exact enough, and vectorised.
    wrapped_rad = (phase_rad - 2 * np.pi * np.rint(phase_rad / (2 * np.pi))).astype(np.float32)
    turn = np.empty(wrapped_rad.shape, np.complex64)
    turn.real, turn.imag = np.cos(wrapped_rad), np.sin(wrapped_rad)
    return np.asarray(samples * turn, dtype=np.complex64)


def _rails(samples: Samples) -> Singles:
    """Return I and Q interleaved: a view, if the samples are contiguous complex64."""
    return np.ascontiguousarray(samples, dtype=np.complex64).reshape(-1).view(np.float32)


@kernel
def _quantise(rails: Singles, step: np.float32, levels: np.float32, output: Singles) -> None:
    top = levels - np.float32(1)
    # A steady tone passes exactly through zero, which is a threshold; its rounding must not pick the side.
    nudge = min(np.float32(1e-6) * levels, np.float32(0.01))
    for n in range(rails.size):
        output[n] = (min(max(np.floor(rails[n] / step + nudge), -levels), top) + np.float32(0.5)) * step


@fast_kernel
def _compress(rails: Singles, scale: np.float32, smoothness: np.float32, output: Singles) -> None:
    root = np.float32(0.5) / smoothness
    work = np.empty(_CHUNK, np.float32)
    # Short loops over a chunk overlap in the processor, where one long chain of operations would stall.
    for first in range(0, rails.size, 2 * _CHUNK):
        source, target = rails[first : first + 2 * _CHUNK], output[first : first + 2 * _CHUNK]
        n_samples = source.size // 2
        for n in range(n_samples):
            real, imag = source[2 * n] * scale, source[2 * n + 1] * scale
            work[n] = smoothness * log2(real * real + imag * imag)
        # log2(1 + 2^work), in a form that cannot overflow.
        for n in range(n_samples):
            target[n] = np.float32(1) + half_to_the(abs(work[n]))
        for n in range(n_samples):
            work[n] = root * (max(work[n], np.float32(0)) + log2(target[n]))
        for n in range(n_samples):
            gain = half_to_the(work[n])
            target[2 * n], target[2 * n + 1] = gain * source[2 * n], gain * source[2 * n + 1]
