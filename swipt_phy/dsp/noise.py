"""Complex white Gaussian noise.

Noise of the power P comes from Box and Muller's transform, n = √(−P ln u) exp(j θ), with u uniform on (0, 1]
and θ uniform on the circle. It is made a tile at a time, and each sample takes two random 32-bit halves:

    first half     bits 31 to 10: an angle within ±45°    bit 9: swaps I and Q    bits 8 to 0: the end of u
    second half    bit 31: the sign                       bits 30 to 0: the start of u

The sign and the swap send the angle to one of four quadrants. With 40 bits in u, the tails reach 7.5 σ.
"""

import math

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Samples, Singles, Words
from swipt_phy.base.errors import InputError
from swipt_phy.compute.jit import fast_kernel, kernel
from swipt_phy.compute.series import log2
from swipt_phy.compute.simd import flat, keep_apart

_GENERATORS = 64  # independent ones, which run side by side in vectors
_STATE_WORDS = 4  # of a generator
_WORDS_PER_GENERATOR = 4  # in a tile
TILE = _GENERATORS * _WORDS_PER_GENERATOR  # samples

# A tile's random words as 32-bit integers. Sample i takes numbers i and TILE + i.
_Halves = npt.NDArray[np.int32]
_SIGN_BIT = -0x80000000


@kernel
def _rotate_left(word: np.uint64, n_bits: int) -> np.uint64:
    return (word << np.uint64(n_bits)) | (word >> np.uint64(64 - n_bits))


@kernel
def _draw_words(state: Words, words: Words) -> None:
    """Fill a tile of `words` from xoshiro256++ generators (Blackman and Vigna), and advance their `state`.

    `state` holds every generator's first word, then every second word, and so on.
    """
    for generator in range(_GENERATORS):
        s0 = state[generator]
        s1 = state[_GENERATORS + generator]
        s2 = state[2 * _GENERATORS + generator]
        s3 = state[3 * _GENERATORS + generator]
        for step in range(_WORDS_PER_GENERATOR):
            words[step * _GENERATORS + generator] = _rotate_left(s0 + s3, 23) + s0
            shifted = s1 << np.uint64(17)
            s2 ^= s0
            s3 ^= s1
            s0 ^= s3
            s1 ^= s2
            s2 ^= shifted
            s3 = _rotate_left(s3, 45)
        state[generator] = s0
        state[_GENERATORS + generator] = s1
        state[2 * _GENERATORS + generator] = s2
        state[3 * _GENERATORS + generator] = s3


@fast_kernel
def _draw_energies(halves: _Halves, energies: Singles) -> None:
    """Fill `energies` with −ln u, which is exponential with a mean of 1."""
    keep_apart()
    # Without these casts numba would widen to 64 bits, and a vector would hold half as many values.
    f32 = np.float32
    i32 = np.int32
    for i in range(TILE):
        whole = f32(i32(halves[TILE + i] & 0x7FFFFFFF))  # 31 bits
        fraction = (f32(i32(halves[i] & 0x1FF)) + f32(0.5)) * f32(1 / 512)  # 9 more, and never 0
        uniform = (whole + fraction) * f32(2.0**-31)
        energies[i] = log2(uniform) * f32(-math.log(2))


@fast_kernel
def _add_gaussians(halves: _Halves, energies: Singles, rms: np.float32, rails: Singles) -> None:
    """Add rms √energy exp(j θ) to each sample of `rails`, which are I and Q interleaved."""
    keep_apart()
    f32 = np.float32
    i32 = np.int32
    for i in range(rails.size // 2):
        angle = (f32(i32(halves[i] >> 10)) + f32(0.5)) * f32(math.pi / 2**23)
        square = angle * angle
        # Fitted to ±45°, these short series are right to 1e-6. The C library's sine would not vectorise.
        sine = angle * (f32(1) + square * (f32(-0.16662834) + square * f32(0.00815299)))
        cosine = f32(1) + square * (f32(-0.49999895) + square * (f32(0.04165629) + square * f32(-0.00135978)))
        radius = rms * np.sqrt(energies[i])
        signed_bits = f32(radius).view(np.int32) ^ (halves[TILE + i] & _SIGN_BIT)
        signed_radius = i32(signed_bits).view(np.float32)
        is_swapped = i32(halves[i] << 22) < 0  # bit 9, moved into the sign
        rails[2 * i] += signed_radius * (sine if is_swapped else cosine)
        rails[2 * i + 1] += signed_radius * (cosine if is_swapped else sine)


@kernel
def add_noise(state: Words, rms: np.float32, samples: Samples) -> None:
    """Add noise of the power rms², in place. What is left of the last tile is thrown away."""
    rails = flat(samples, np.float32)
    words = np.empty(TILE, np.uint64)
    energies = np.empty(TILE, np.float32)
    halves = flat(words, np.int32)
    for start in range(0, rails.size, 2 * TILE):
        _draw_words(state, words)
        _draw_energies(halves, energies)
        _add_gaussians(halves, energies, rms, rails[start : start + 2 * TILE])


class NoiseSource:
    """A fast generator seeded from `rng`. Not to be shared between threads."""

    def __init__(self, rng: np.random.Generator) -> None:
        if isinstance(rng.bit_generator, np.random.PCG64):  # the same words as below, far sooner
            self.state = rng.bit_generator.random_raw(_STATE_WORDS * _GENERATORS)
        else:
            self.state = rng.integers(0, 2**64, _STATE_WORDS * _GENERATORS, dtype=np.uint64)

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
        self.add(pairs, 2.0)  # 1 on each of I and Q
        return pairs.view(np.float32)[:count]
