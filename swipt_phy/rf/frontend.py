"""Hardware impairments of a radio's front end: amplifier, converters, I/Q modulator and oscillator.

Each takes complex64 with time as the last axis, and returns a new array of the same shape. A rail is the
I or the Q of a sample; the kernels take `rails`, which are those two interleaved as float32.
"""

import cmath
import math

import numpy as np

from swipt_phy.base.arrays import Floats, Ints, Samples, Singles
from swipt_phy.compute.jit import fast_kernel, kernel
from swipt_phy.compute.series import cosine_and_sine, half_to_the, inverse_fourth_root, log2

# The amplifier works on this many samples at a time, which stay in the cache between its loops.
_CHUNK_SAMPLES = 1024
# The search for clipping passes over this many rails at a time.
_SCAN_RAILS = 256
# The largest argument of `inverse_fourth_root`.
_MAX_RADICAND = 1e30


def rapp_amplifier(samples: Samples, saturation_w: float, smoothness: float) -> Samples:
    """Apply Rapp's amplifier, y = x / (1 + (|x|² / saturation_w)^p)^(1/(2p)), with p the smoothness."""
    if not (saturation_w >= 0 and smoothness > 0):
        raise ValueError(f"need saturation_w ≥ 0 and smoothness > 0, got {saturation_w} and {smoothness}")
    if saturation_w == 0:
        return np.zeros(samples.shape, np.complex64)
    output = np.empty(samples.shape, np.complex64)
    rails = _rails(samples)
    scale = saturation_w**-0.5
    if smoothness == 2:
        is_in_range = _rapp_of_smoothness_2(rails, scale, _rails(output))
        if is_in_range:
            return output
    _rapp(rails, np.float32(scale), np.float32(smoothness), _rails(output))
    return output


def quantise(samples: Samples, bits: int, full_scale: float) -> Samples:
    """Round each rail to the middle of one of 2^bits equal steps that span ±full_scale, clipping beyond."""
    if not (bits >= 1 and full_scale >= 0):
        raise ValueError(f"need bits ≥ 1 and full_scale ≥ 0, got {bits} and {full_scale}")
    if full_scale == 0:
        return np.zeros(samples.shape, np.complex64)
    output = np.empty(samples.shape, np.complex64)
    steps_per_side = 2.0 ** (bits - 1)
    step = full_scale / steps_per_side
    _quantise(_rails(samples), np.float32(step), np.float32(steps_per_side), _rails(output))
    return output


def clipped_samples(samples: Samples, full_scale: float) -> Ints:
    """Return the index of the sample for each rail that lies beyond full scale."""
    return _clipped_rails(_rails(samples), np.float32(full_scale)) // 2


def iq_imbalance(samples: Samples, gain_db: float, phase_deg: float) -> Samples:
    """Raise I over Q by gain_db and skew them, half on each rail. A signal with E[x²] = 0 keeps its power.

    With Q's factor q = 10^(−gain_db / 40) exp(j phase / 2), the sample x = I + j Q becomes

        I / q + j Q q = μ x + ν x*,    μ = (1 / q + q) / 2,    ν = (1 / q − q) / 2

    which is then divided by √(|μ|² + |ν|²).
    """
    q_factor = 10 ** (-gain_db / 40) * cmath.exp(0.5j * math.radians(phase_deg))
    direct = (1 / q_factor + q_factor) / 2
    image = (1 / q_factor - q_factor) / 2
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

        φ[n] = start_rad + n step_rad + σ Σ_{m≤n} gaussians[m],    σ² = 2π linewidth_hz / sample_rate_hz

    `gaussians` have unit variance, (n_samples,). `step_rad` is a carrier offset, in radians a sample.
    """
    phase_rad = np.empty(gaussians.size)
    deviation_rad = math.sqrt(2 * math.pi * linewidth_hz / sample_rate_hz)
    _random_walk(gaussians, deviation_rad, float(start_rad), float(step_rad), phase_rad)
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
def _random_walk(
    gaussians: Singles | Floats, deviation_rad: float, start_rad: float, step_rad: float, phase_rad: Floats
) -> None:
    walk_rad = start_rad
    for n in range(phase_rad.size):
        walk_rad += deviation_rad * gaussians[n]
        phase_rad[n] = walk_rad + n * step_rad


@fast_kernel
def sum_of_squares(values: Singles) -> float:
    total = 0.0
    for n in range(values.size):
        total += np.float64(values[n]) * np.float64(values[n])
    return total


@fast_kernel
def _rotate(rails: Singles, phase_rad: Floats, output: Singles) -> None:
    for row_start in range(0, rails.size, 2 * phase_rad.size):
        source = rails[row_start:]
        target = output[row_start:]
        for n in range(phase_rad.size):
            cosine, sine = cosine_and_sine(phase_rad[n])
            real = source[2 * n]
            imag = source[2 * n + 1]
            rotated_real = real * cosine - imag * sine
            rotated_imag = real * sine + imag * cosine
            target[2 * n] = rotated_real
            target[2 * n + 1] = rotated_imag


@kernel
def _quantise(rails: Singles, step: np.float32, steps_per_side: np.float32, output: Singles) -> None:
    """A mid-rise quantiser: y = (code + ½) step, with code = ⌊x / step⌋ limited to the converter's range."""
    top_code = steps_per_side - np.float32(1)
    # A steady tone passes exactly through zero, which is a threshold; its rounding must not pick the side.
    # So thresholds are lowered by a millionth of full scale, and at most by a hundredth of a step.
    bias = min(np.float32(1e-6) * steps_per_side, np.float32(0.01))
    for n in range(rails.size):
        code = np.floor(rails[n] / step + bias)
        limited = min(max(code, -steps_per_side), top_code)
        output[n] = (limited + np.float32(0.5)) * step


@kernel
def _clipped_rails(rails: Singles, limit: np.float32) -> Ints:
    """Return the indices at which |rail| > limit."""
    indices = np.empty(rails.size, np.int64)
    n_clipped = 0
    for first in range(0, rails.size, _SCAN_RAILS):
        chunk = rails[first : first + _SCAN_RAILS]
        # Few chunks hold one, and a loop that only asks whether it does vectorises.
        has_clipped = False
        for n in range(chunk.size):
            has_clipped |= abs(chunk[n]) > limit
        if has_clipped:
            for n in range(chunk.size):
                # Every index is written, but only a clipped one is kept. A branch would be mispredicted.
                indices[n_clipped] = first + n
                n_clipped += int(abs(chunk[n]) > limit)
    return indices[:n_clipped]


@fast_kernel
def _rapp(rails: Singles, scale: np.float32, smoothness: np.float32, output: Singles) -> None:
    """Apply the gain (1 + d^p)^(−1/(2p)), for the drive d = |scale x|², in logarithms that cannot overflow.

    With t = p log2(d), that gain is 2^−a, for the attenuation a = (max(t, 0) + log2(1 + 2^−|t|)) / (2p).
    """
    exponent = np.float32(0.5) / smoothness
    logs = np.empty(_CHUNK_SAMPLES, np.float32)
    # Short loops over a chunk overlap in the processor, where one long chain of operations would stall.
    for first in range(0, rails.size, 2 * _CHUNK_SAMPLES):
        source = rails[first : first + 2 * _CHUNK_SAMPLES]
        target = output[first : first + 2 * _CHUNK_SAMPLES]
        n_samples = source.size // 2
        for n in range(n_samples):
            real = source[2 * n] * scale
            imag = source[2 * n + 1] * scale
            logs[n] = smoothness * log2(real * real + imag * imag)  # t
        for n in range(n_samples):
            target[n] = np.float32(1) + half_to_the(abs(logs[n]))  # 1 + 2^−|t|; the output serves as scratch
        for n in range(n_samples):
            logs[n] = exponent * (max(logs[n], np.float32(0)) + log2(target[n]))  # a
        for n in range(n_samples):
            gain = half_to_the(logs[n])
            real = gain * source[2 * n]
            imag = gain * source[2 * n + 1]
            target[2 * n] = real
            target[2 * n + 1] = imag


@fast_kernel
def _rapp_of_smoothness_2(rails: Singles, scale: float, output: Singles) -> bool:
    """Apply the gain (1 + d²)^(−1/4), for the drive d = |scale x|²: the usual case, which needs no logarithm.

    Return False if a drive was too large for that; `output` is then of no use.
    """
    one = np.float32(1)
    scale_32 = np.float32(scale)
    # Positive floats sort as their bits do, and the maximum of integers vectorises.
    largest_bits = np.int32(0)
    gains = np.empty(_CHUNK_SAMPLES, np.float32)
    for first in range(0, rails.size, 2 * _CHUNK_SAMPLES):
        source = rails[first : first + 2 * _CHUNK_SAMPLES]
        target = output[first : first + 2 * _CHUNK_SAMPLES]
        n_samples = source.size // 2
        for n in range(n_samples):
            real = source[2 * n] * scale_32
            imag = source[2 * n + 1] * scale_32
            drive = real * real + imag * imag
            gains[n] = one + drive * drive  # the radicand, until the next loop
        for n in range(n_samples):
            largest_bits = max(largest_bits, np.float32(gains[n]).view(np.int32))
            gains[n] = inverse_fourth_root(gains[n])
        for n in range(n_samples):
            real = gains[n] * source[2 * n]
            imag = gains[n] * source[2 * n + 1]
            target[2 * n] = real
            target[2 * n + 1] = imag
    return bool(np.int32(largest_bits).view(np.float32) < _MAX_RADICAND)
