"""IQ imbalance, which adds to a signal a little of its conjugate: an image, mirrored in frequency.

The transmitter's image is mirrored about the carrier and passes the channel. The receiver's is
mirrored about its own tuning, twice the CFO away. Each is one complex factor for the whole band.
"""

from dataclasses import dataclass

import numpy as np

from swipt_phy.arrays import Complexes, Floats, Ints, Samples

_EVIDENCE = 16.0  # nats that each factor must earn; noise gives that once in 10⁷ frames
_LEAST, _MOST = 3e-4, 0.2  # a factor's size: rejections of 70 and 14 dB. Beyond them it is something else


@dataclass(frozen=True, slots=True)
class Images:
    """Each side's image over its signal, as an amplitude; 0 where none is corrected."""

    receiver: complex = 0j
    transmitter: complex = 0j

    def __bool__(self) -> bool:
        return bool(self.receiver or self.transmitter)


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
        image = grid.take(-np.arange(grid.shape[1]), axis=1).conj()
        image *= factors
        image *= np.exp(2j * phases).astype(np.complex64)[:, None]
        return image


def refined(images: Images, misses: Complexes, shapes: Complexes) -> Images:
    """Return the factors that best explain `misses`, or `images` if they gain nothing on it.

    `misses` (n,) are the known cells' errors once `images` is corrected, and `shapes` (2, n) what a
    factor of 1 on each side adds to them. All are scaled to unit noise. Without a CFO and with one
    channel for all, the two sides look alike, and one factor then stands for both.
    """
    gram = np.einsum("in,jn->ij", shapes.conj(), shapes)
    gram += np.diag(1 + 1e-9 * gram.diagonal())
    current = np.array([images.receiver, images.transmitter])
    match = np.einsum("in,n->i", shapes.conj(), misses) + gram @ current
    best, highest = np.zeros(2, np.complex128), 0.0
    for sides in ([0], [1], [0, 1]):
        factors = np.zeros(2, np.complex128)
        factors[sides] = np.linalg.solve(gram[np.ix_(sides, sides)], match[sides])
        score = np.vdot(match, factors).real - _EVIDENCE * len(sides)
        if score > highest and all(_LEAST < abs(factor) < _MOST for factor in factors[sides]):
            best, highest = factors, score
    change = best - current
    return Images(*best.tolist()) if np.vdot(change, gram @ change).real > _EVIDENCE / 2 else images
