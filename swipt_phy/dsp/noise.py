"""Complex white Gaussian noise, and reproducible pseudo-random bytes."""

import math

import numpy as np
import numpy.typing as npt

from swipt_phy.arrays import Bytes, Samples, Singles
from swipt_phy.jit import fast_kernel, kernel

_Words = npt.NDArray[np.uint64]
_LANES = 256


@kernel
def _advance(state: _Words, words: _Words) -> None:
    """Step `_LANES` independent xoshiro256++ generators (Blackman and Vigna) once."""
    for lane in range(_LANES):
        a, b = state[lane], state[_LANES + lane]
        c, d = state[2 * _LANES + lane] ^ a, state[3 * _LANES + lane]
        total = a + d
        words[lane] = ((total << np.uint64(23)) | (total >> np.uint64(41))) + a
        d ^= b
        state[lane] = a ^ d
        state[_LANES + lane] = b ^ c
        state[2 * _LANES + lane] = c ^ (b << np.uint64(17))
        state[3 * _LANES + lane] = (d << np.uint64(45)) | (d >> np.uint64(19))


@fast_kernel
def _add_gaussians(halves: npt.NDArray[np.int32], deviation: np.float32, rails: Singles) -> None:
    """Box-Muller on 64 bits a sample: 40 for the radius, so tails reach 7.5 σ, and 24 for the angle.

    The logarithm, sine and cosine are series, since calls to the C library would not vectorise.
    """
    f, n = np.float32, np.int32
    for i in range(rails.size // 2):
        low, high = halves[2 * i], halves[2 * i + 1]
        uniform = f(n(high & 0x7FFFFFFF)) + (f(n(low & 0x1FF)) + f(0.5)) * f(1 / 512)
        # Split into a power of two and a mantissa between sqrt(1/2) and sqrt(2).
        shifted = n(f(uniform).view(np.int32) - 0x3F3504F3)
        mantissa = n((shifted & 0x7FFFFF) + 0x3F3504F3).view(np.float32)
        s = (mantissa - f(1)) / (mantissa + f(1))
        s2 = s * s
        log_mantissa = s * (f(2) + s2 * (f(2 / 3) + s2 * (f(2 / 5) + s2 * f(2 / 7))))
        energy = f(n(31 - (shifted >> 23))) * f(math.log(2)) - log_mantissa
        radius = deviation * np.sqrt(abs(energy))

        # An angle within ±45°, which two more bits send to one of the four quadrants.
        x = (f(n(low >> 10)) + f(0.5)) * f(math.pi / 2**23)
        x2 = x * x
        sine = x * (f(1) + x2 * (f(-1 / 6) + x2 * (f(1 / 120) + x2 * f(-1 / 5040))))
        cosine = f(1) + x2 * (f(-1 / 2) + x2 * (f(1 / 24) + x2 * (f(-1 / 720) + x2 * f(1 / 40320))))
        radius = -radius if high < 0 else radius
        swap = n(low & 0x200) != 0
        rails[2 * i] += radius * (sine if swap else cosine)
        rails[2 * i + 1] += radius * (cosine if swap else sine)


@kernel
def _add_noise(state: _Words, deviation: np.float32, rails: Singles) -> None:
    words = np.empty(_LANES, np.uint64)
    halves = words.view(np.int32)
    for start in range(0, rails.size, 2 * _LANES):
        _advance(state, words)
        _add_gaussians(halves, deviation, rails[start : start + 2 * _LANES])


class NoiseSource:
    """A fast generator seeded from `rng`. Not to be shared between threads."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._state = rng.integers(0, 2**64, 4 * _LANES, dtype=np.uint64)

    def add(self, samples: Samples, power_w: float) -> None:
        """Add circular Gaussian noise with mean |n|² = `power_w` to `samples`, in place."""
        if samples.dtype != np.complex64 or not samples.flags.c_contiguous:
            raise ValueError("samples must be a C-contiguous complex64 array")
        if not power_w >= 0:
            raise ValueError(f"power_w must not be negative, got {power_w}")
        if power_w > 0:
            _add_noise(self._state, np.float32(math.sqrt(power_w)), samples.reshape(-1).view(np.float32))


@kernel
def _mix(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@kernel
def _fill_words(key: _Words, words: _Words) -> None:
    step = np.uint64(0x9E3779B97F4A7C15)
    state = np.uint64(0)
    for part in key:
        state = _mix(state + step + part)
    for i in range(words.size):
        state += step
        words[i] = _mix(state)


def keyed_bytes(key: tuple[int, ...], n_bytes: int) -> Bytes:
    """Return bytes fixed by `key` alone (SplitMix64). Exports depend on them, so they never change."""
    words = np.empty(-(-n_bytes // 8), np.uint64)
    _fill_words(np.array(key, np.uint64), words)
    return words.view(np.uint8)[:n_bytes]
