"""IQ imbalance, which adds to a signal a little of its conjugate: an image, mirrored in frequency.

The transmitter's image is mirrored about the carrier and passes the channel. The receiver's is
mirrored about its own tuning, twice the CFO away. Each is one complex factor for the whole band.

Of a transmitter's image, the share 1 / (1 + the mirror's SNR) stays, and all of it where the mirror is
another mobile's. Removing it copies the mirror's noise: 0.8 dB more at an imbalance of 3 dB and 20°.
Without a CFO the two images coincide, and the receiver's factor then also removes a transmitter's image
of another mobile's sub-channel, if that is heard nearly as well as its own.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Ints, Samples
from swipt_phy.compute.jit import fast_kernel

EVIDENCE = 16.0  # nats that each factor must earn; noise gives that once in 10⁷ frames
_LEAST, MOST_IMAGE = 3e-4, 0.6  # a factor's size: rejections of 70 and 4.4 dB
_MOSTLY_ONE_SIDED = 0.5
_ONE_SIDED = 0.15  # how much more improper than an image makes it the noise must be, to be blamed instead


@dataclass(frozen=True, slots=True)
class Images:
    """Each side's image over its signal, as an amplitude; 0 where none is corrected."""

    receiver: complex = 0j
    transmitter: complex = 0j
    # What looks like an image and stays: one that is too strong to correct, or noise on one axis.
    uncorrected: Literal["image", "noise"] | None = None

    def __bool__(self) -> bool:
        return bool(self.receiver or self.transmitter or self.uncorrected)


class Mirror:
    """Predicts the transmitter's image on the subcarriers whose mirrors are received too."""

    def __init__(self, subcarriers: Ints, amplitudes: Floats) -> None:
        flat, levels = subcarriers.ravel(), amplitudes.repeat(subcarriers.shape[1])
        self._places = np.flatnonzero(np.isin(-flat, flat))
        self._bins = flat[self._places]
        self._mirrors = np.searchsorted(flat, -self._bins)
        self._ratios = levels[self._mirrors] / levels[self._places]

    def image(self, grid: Samples, phases: Floats, channel: Samples, noise: Floats) -> Samples:
        """Return what a factor of 1 adds to `grid`, whose symbols are turned by `phases`."""
        own, mirrored = (channel.ravel()[at].astype(np.complex128) for at in (self._places, self._mirrors))
        # A Wiener estimate of what the mirror carried, so that a faded one adds little noise.
        powers = np.abs(mirrored) ** 2 + noise[self._mirrors // channel.shape[1]]
        factors = np.zeros(grid.shape[1], np.complex64)
        factors[self._bins] = self._ratios * own * mirrored / powers
        image = np.empty_like(grid)
        _mirror(grid, factors, phases, image)
        return image

    def removed(
        self, factor: complex, grid: Samples, phases: Floats, channel: Samples, noise: Floats
    ) -> Samples:
        """Return `grid` without its image, and with the share of the signal that the image's image takes."""
        powers = np.abs(channel.ravel()[self._mirrors]).astype(np.float64) ** 2
        shares = powers / (powers + noise[self._mirrors // channel.shape[1]])
        scales = np.ones(grid.shape[1], np.float32)
        scales[self._bins] = 1 / (1 - abs(factor) ** 2 * shares)
        image = self.image(grid, phases, channel, noise)
        return np.asarray((grid - np.complex64(factor) * image) * scales, np.complex64)


@fast_kernel
def _mirror(grid: Samples, factors: Samples, phases: Floats, image: Samples) -> None:
    size = grid.shape[1]
    for row in range(grid.shape[0]):
        turn = np.complex64(complex(np.cos(2 * phases[row]), np.sin(2 * phases[row])))
        image[row, 0] = grid[row, 0].conjugate() * factors[0] * turn
        for k in range(1, size):
            at = np.uint64(k)
            image[row, at] = grid[row, np.uint64(size - k)].conjugate() * factors[at] * turn


def remove_receiver_image(samples: Samples, factor: complex) -> None:
    """Undo y = s + factor × s*, in place. The image's own image takes |factor|² from the signal."""
    samples -= np.complex64(factor) * samples.conj()
    samples *= np.float32(1 / (1 - abs(factor) ** 2))


def impropriety(bins: Samples, conjugated: Samples) -> tuple[float, float]:
    """Return from 0 to 1 how far some bins keep to one axis, and that figure's standard deviation.

    The arguments are those bins of the FFTs of the samples and of their conjugates, (n_symbols, n).
    """
    first, second = bins.astype(np.complex128), conjugated.astype(np.complex128)
    powers = (np.abs(first) ** 2 + np.abs(second) ** 2).sum(axis=0) + 1e-70
    ratios = 2 * (first * second.conj()).sum(axis=0) / powers
    middle = complex(np.median(ratios.real), np.median(ratios.imag))
    return abs(middle), float(np.std(ratios)) / math.sqrt(ratios.size)


def refined(
    images: Images, misses: Complexes, shapes: Complexes, improper: float, most_step: float
) -> Images:
    """Return the factors that best explain `misses`, or `images` if they gain nothing on it.

    `misses` (n,) are the known cells' errors once `images` is corrected, and `shapes` (2, n) what a
    factor of 1 on each side adds to them. All are scaled to unit noise. Without a CFO and with one
    channel for all, the two sides look alike, and one factor then stands for both.

    Noise that is `improper` resembles its own conjugate, and so gives a factor of up to its share of the
    power. An image makes the noise improper too, but only by twice its factor.

    A neighbour's sidelobe on the mirror resembles the transmitter's image of it, but the signal itself then
    has no image. What it does show bounds the change in the receiver's factor: `most_step`.
    """
    gram = np.einsum("in,jn->ij", shapes.conj(), shapes)
    gram += np.diag(1 + 1e-9 * gram.diagonal())
    current = np.array([images.receiver, images.transmitter])
    match = np.einsum("in,n->i", shapes.conj(), misses) + gram @ current
    total = np.vdot(misses, misses).real
    from_noise = 1.5 * improper * total / gram.diagonal().real
    best, highest = np.zeros(2, np.complex128), 0.0
    for sides in ([0], [1], [0, 1]):
        factors = np.zeros(2, np.complex128)
        factors[sides] = np.linalg.solve(gram[np.ix_(sides, sides)], match[sides])
        score = np.vdot(match, factors).real - EVIDENCE * len(sides)
        sizes = np.abs(factors[sides])
        is_noise = (sizes < from_noise[sides]) & (improper > 2 * sizes / (1 + sizes**2) + _ONE_SIDED)
        is_backed = not factors[0] or abs(factors[0] - current[0]) < most_step
        if score > highest and is_backed and ((sizes > _LEAST) & (sizes < MOST_IMAGE) & ~is_noise).all():
            best, highest = factors, score
    alone = np.abs(match) / gram.diagonal().real
    if ((alone >= MOST_IMAGE) & (alone * np.abs(match) > max(total / 2, highest + 2 * EVIDENCE))).any():
        return Images(uncorrected="image")
    if not highest and improper > _MOSTLY_ONE_SIDED and (alone * np.abs(match) > EVIDENCE).any():
        return Images(uncorrected="noise")
    change = best - current
    is_new = images.uncorrected or np.vdot(change, gram @ change).real > EVIDENCE / 2
    return Images(complex(best[0]), complex(best[1])) if is_new else images
