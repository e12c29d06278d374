"""Complex white Gaussian noise, and reproducible pseudo-random bytes."""

import array
import math
from collections.abc import Sequence

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Bytes, Samples, Singles, Words
from swipt_phy.base.errors import InputError
from swipt_phy.compute.jit import fast_kernel, kernel
from swipt_phy.compute.series import log2
from swipt_phy.compute.simd import flat, keep_apart

_LANES, _STEPS = 64, 4
TILE = _LANES * _STEPS
_Halves = npt.NDArray[np.int32]  # of the generators' words


@kernel
def _advance(state: Words, words: Words) -> None:
    """Take `_STEPS` words from each of `_LANES` independent xoshiro256++ generators (Blackman and Vigna)."""
    for lane in range(_LANES):
        a, b, c, d = state[lane], state[_LANES + lane], state[2 * _LANES + lane], state[3 * _LANES + lane]
        for step in range(_STEPS):
            total = a + d
            words[step * _LANES + lane] = ((total << np.uint64(23)) | (total >> np.uint64(41))) + a
            c, d = c ^ a, d ^ b
            a, b, c = a ^ d, b ^ c, c ^ (b << np.uint64(17))
            d = (d << np.uint64(45)) | (d >> np.uint64(19))
        state[lane], state[_LANES + lane], state[2 * _LANES + lane], state[3 * _LANES + lane] = a, b, c, d


@fast_kernel
def _draw_energies(halves: _Halves, energies: Singles) -> None:
    """Turn 40 of each sample's 64 bits into an exponential variate, so that the tails reach 7.5 σ."""
    keep_apart()
    f, n = np.float32, np.int32
    for i in range(TILE):
        uniform = f(n(halves[TILE + i] & 0x7FFFFFFF)) + (f(n(halves[i] & 0x1FF)) + f(0.5)) * f(1 / 512)
        energies[i] = log2(uniform * f(2.0**-31)) * f(-math.log(2))


@fast_kernel
def _add_gaussians(halves: _Halves, energies: Singles, deviation: np.float32, rails: Singles) -> None:
    """Box-Muller, with the other 24 bits for the angle. The C library's sine would not vectorise."""
    keep_apart()
    f, n = np.float32, np.int32
    for i in range(rails.size // 2):
        # An angle within ±45°, which two more bits send to one of the four quadrants.
        x = (f(n(halves[i] >> 10)) + f(0.5)) * f(math.pi / 2**23)
        x2 = x * x
        # Fitted to that range, these short series are right to 1e-6.
        sine = x * (f(1) + x2 * (f(-0.16662834) + x2 * f(0.00815299)))
        cosine = f(1) + x2 * (f(-0.49999895) + x2 * (f(0.04165629) + x2 * f(-0.00135978)))
        radius = deviation * np.sqrt(energies[i])
        radius = n(f(radius).view(np.int32) ^ (halves[TILE + i] & -0x80000000)).view(np.float32)
        swap = n(halves[i] << 22) < 0
        rails[2 * i] += radius * (sine if swap else cosine)
        rails[2 * i + 1] += radius * (cosine if swap else sine)


@kernel
def add_noise(state: Words, deviation: np.float32, samples: Samples) -> None:
    rails = flat(samples, np.float32)
    words, energies = np.empty(TILE, np.uint64), np.empty(TILE, np.float32)
    halves = flat(words, np.int32)
    for start in range(0, rails.size, 2 * TILE):
        _advance(state, words)
        _draw_energies(halves, energies)
        _add_gaussians(halves, energies, deviation, rails[start : start + 2 * TILE])


class NoiseSource:
    """A fast generator seeded from `rng`. Not to be shared between threads."""

    def __init__(self, rng: np.random.Generator) -> None:
        if isinstance(rng.bit_generator, np.random.PCG64):  # the same words as below, far sooner
            self.state = rng.bit_generator.random_raw(4 * _LANES)
        else:
            self.state = rng.integers(0, 2**64, 4 * _LANES, dtype=np.uint64)

    def add(self, samples: Samples, power_w: float) -> None:
        """Add circular Gaussian noise with mean |n|² = `power_w` to `samples`, in place."""
        if not (isinstance(samples, np.ndarray) and samples.dtype == np.complex64 and samples.flags.carray):
            raise InputError("samples: must be a writable, C-contiguous complex64 array")
        if not 0 <= power_w < math.inf:
            raise InputError(f"power_w: must be finite and not negative, got {power_w}")
        if power_w > 0:
            add_noise(self.state, np.float32(math.sqrt(power_w)), samples.ravel())

    def gaussians(self, count: int) -> Singles:
        """Return real Gaussians of unit variance."""
        pairs = np.zeros((count + 1) // 2, np.complex64)
        self.add(pairs, 2.0)
        return pairs.view(np.float32)[:count]


@kernel
def _mix(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@kernel
def _whiten(key: Sequence[int], mask: int, data: Bytes) -> None:
    step = np.uint64(0x9E3779B97F4A7C15)
    state, masks = np.uint64(0), np.uint64(mask) * np.uint64(0x0101010101010101)
    for part in key:
        state = _mix(state + step + part)
    words = flat(data, np.uint64)
    for i in range(words.size):
        state += step
        words[i] ^= _mix(state) & masks
    last = _mix(state + step) & masks
    for i in range(data.size % 8):
        data[8 * words.size + i] ^= np.uint8(last >> np.uint64(8 * i))


def whiten(key: tuple[int, ...], data: Bytes, mask: int = 0xFF) -> Bytes:
    """XOR `data`, in place, with the `mask` bits of bytes that `key` alone fixes (SplitMix64).

    Exports depend on those bytes, so they never change.
    """
    try:
        parts = array.array("Q", key)
    except (TypeError, OverflowError):
        raise InputError(f"key: must be a tuple of whole numbers from 0 to 2**64 - 1, got {key!r}") from None
    _whiten(parts, mask, data)
    return data
