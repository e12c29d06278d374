"""What real radios do to samples.

Each effect takes complex64 with time as the last axis, and returns a new array of the same shape.
"""

import cmath
import math

import numpy as np

from swipt_phy.base.arrays import Floats, Ints, Samples, Singles
from swipt_phy.compute.jit import fast_kernel, kernel
from swipt_phy.compute.series import cosine_and_sine, half_to_the, inverse_fourth_root, log2

_CHUNK = 1024


def compress(samples: Samples, saturation_w: float, smoothness: float) -> Samples:
    """Apply Rapp's amplifier, y = x / (1 + (|x|² / saturation_w)^p)^(1/2p), with p the smoothness."""
    if not (saturation_w >= 0 and smoothness > 0):
        raise ValueError(f"need saturation_w ≥ 0 and smoothness > 0, got {saturation_w} and {smoothness}")
    if saturation_w == 0:
        return np.zeros(samples.shape, np.complex64)
    output = np.empty(samples.shape, np.complex64)
    rails, scale, target = _rails(samples), saturation_w**-0.5, _rails(output)
    if not (smoothness == 2 and _compress_squared(rails, scale, target)):
        _compress(rails, np.float32(scale), np.float32(smoothness), target)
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


def clipped_samples(samples: Samples, full_scale: float) -> Ints:
    """Return the index of the sample for each rail that lies beyond full scale."""
    return _beyond(_rails(samples), np.float32(full_scale)) // 2


def imbalance(samples: Samples, gain_db: float, phase_deg: float) -> Samples:
    """Raise I over Q by gain_db and skew them, half on each rail. A proper signal keeps its power."""
    half = 10 ** (-gain_db / 40) * cmath.exp(0.5j * math.radians(phase_deg))
    direct, image = (1 / half + half) / 2, (1 / half - half) / 2
    norm = math.hypot(abs(direct), abs(image))
    return np.asarray(direct / norm * samples + image / norm * np.conj(samples), dtype=np.complex64)


def phase_noise_rad(
    gaussians: Singles | Floats,
    linewidth_hz: float,
    sample_rate_hz: float,
    start_rad: float = 0.0,
    step_rad: float = 0.0,
) -> Floats:
    """Return the Wiener phase of an oscillator whose Lorentzian line has this full width at −3 dB.

    It takes a standard Gaussian for each sample, and wanders about `start_rad` plus `step_rad` a sample.
    """
    phase_rad = np.empty(gaussians.size)
    deviation = math.sqrt(2 * math.pi * linewidth_hz / sample_rate_hz)
    _walk(gaussians, deviation, float(start_rad), float(step_rad), phase_rad)
    return phase_rad


def rotate(samples: Samples, phase_rad: Floats) -> Samples:
    """Multiply by exp(j phase_rad). The phase has shape (n_samples,)."""
    if phase_rad.shape != samples.shape[-1:]:
        raise ValueError(f"a phase of shape {phase_rad.shape} does not fit samples of shape {samples.shape}")
    output = np.empty(samples.shape, np.complex64)
    if output.size:
        _rotate(_rails(samples), np.ascontiguousarray(phase_rad, np.float64), _rails(output))
    return output


def mean_power_w(samples: Samples) -> float:
    return sum_of_squares(_rails(samples)) / max(samples.size, 1)


def _rails(samples: Samples) -> Singles:
    """Return I and Q interleaved: a view, if the samples are contiguous complex64."""
    return np.ascontiguousarray(samples, dtype=np.complex64).reshape(-1).view(np.float32)


@kernel
def _walk(gaussians: Singles | Floats, deviation: float, start: float, drift: float, places: Floats) -> None:
    place = start
    for n in range(places.size):
        place += deviation * gaussians[n]
        places[n] = place + n * drift


@fast_kernel
def sum_of_squares(values: Singles) -> float:
    total = 0.0
    for n in range(values.size):
        total += np.float64(values[n]) * np.float64(values[n])
    return total


@fast_kernel
def _rotate(rails: Singles, phase_rad: Floats, output: Singles) -> None:
    for first in range(0, rails.size, 2 * phase_rad.size):
        source, target = rails[first:], output[first:]
        for n in range(phase_rad.size):
            cosine, sine = cosine_and_sine(phase_rad[n])
            real, imag = source[2 * n], source[2 * n + 1]
            target[2 * n], target[2 * n + 1] = real * cosine - imag * sine, real * sine + imag * cosine


@kernel
def _quantise(rails: Singles, step: np.float32, levels: np.float32, output: Singles) -> None:
    top = levels - np.float32(1)
    # A steady tone passes exactly through zero, which is a threshold; its rounding must not pick the side.
    nudge = min(np.float32(1e-6) * levels, np.float32(0.01))
    for n in range(rails.size):
        output[n] = (min(max(np.floor(rails[n] / step + nudge), -levels), top) + np.float32(0.5)) * step


@kernel
def _beyond(rails: Singles, limit: np.float32) -> Ints:
    places, n_found = np.empty(rails.size, np.int64), 0
    for first in range(0, rails.size, _CHUNK // 4):
        # Few chunks hold one, and a loop that only asks whether it does vectorises.
        chunk, has_any = rails[first : first + _CHUNK // 4], False
        for n in range(chunk.size):
            has_any |= abs(chunk[n]) > limit
        for n in range(chunk.size if has_any else 0):
            places[n_found] = first + n
            n_found += abs(chunk[n]) > limit
    return places[:n_found]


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


@fast_kernel
def _compress_squared(rails: Singles, unit: float, output: Singles) -> bool:
    """The usual smoothness, 2, needs no logarithm. Return False if a drive overflowed."""
    one, scale, most = np.float32(1), np.float32(unit), np.int32(0)
    work = np.empty(_CHUNK, np.float32)
    for first in range(0, rails.size, 2 * _CHUNK):
        source, target = rails[first : first + 2 * _CHUNK], output[first : first + 2 * _CHUNK]
        n_samples = source.size // 2
        for n in range(n_samples):
            real, imag = source[2 * n] * scale, source[2 * n + 1] * scale
            drive = real * real + imag * imag
            work[n] = one + drive * drive
        for n in range(n_samples):
            most = max(most, np.float32(work[n]).view(np.int32))
            work[n] = inverse_fourth_root(work[n])
        for n in range(n_samples):
            target[2 * n], target[2 * n + 1] = work[n] * source[2 * n], work[n] * source[2 * n + 1]
    return bool(np.int32(most).view(np.float32) < 1e30)
