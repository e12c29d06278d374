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

from swipt_phy.base.arrays import Complexes, Floats, Ints, Samples, Singles
from swipt_phy.compute.jit import fast_kernel
from swipt_phy.receiver.floors import POWER_FLOOR
from swipt_phy.receiver.thresholds import IMAGE_EVIDENCE_NATS

# The range of a factor's magnitude that is corrected: image rejections from 70 to 4.4 dB.
_LEAST_IMAGE = 3e-4
MOST_IMAGE = 0.6
DIAGONAL_LOADING = 1e-9  # of the Gram matrix, which keeps it regular where the two images coincide
_ONE_AXIS_IMPROPRIETY = 0.5  # above this, the noise is reported as lying on one axis
_EXCESS_IMPROPRIETY = 0.15  # of the noise, beyond what an image would give it, for the noise to be blamed
_NOISE_FACTOR_MARGIN = 1.5  # on the largest factor that improper noise can mimic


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
        """`subcarriers` is (n_subchannels, width), ascending, and `amplitudes` as sent, (n_subchannels,)."""
        all_subcarriers = subcarriers.ravel()
        sent_amplitudes = amplitudes.repeat(subcarriers.shape[1])
        self._indices = np.flatnonzero(np.isin(-all_subcarriers, all_subcarriers))
        self._bins = all_subcarriers[self._indices]
        self._mirror_indices = np.searchsorted(all_subcarriers, -self._bins)
        self._amplitude_ratios = sent_amplitudes[self._mirror_indices] / sent_amplitudes[self._indices]

    def image(self, grid: Samples, phases: Floats, channel: Samples, noise: Floats) -> Samples:
        """Return what a factor of 1 adds to the FFTs Y in `grid`: H[k] V[m, k], with V of `sent_image`."""
        return self.sent_image(grid, phases, channel, noise) * self._on_bins(channel, grid.shape[1])

    def sent_image(self, grid: Samples, phases: Floats, channel: Samples, noise: Floats) -> Samples:
        """Return the image of factor 1 ahead of its channel, from FFTs Y whose symbols have the `phases` φ.

            V[m, k] = (A[−k] / A[k]) H[−k] Y*[m, −k] exp(2jφ[m]) / (|H[−k]|² + N)

        H includes the amplitude A that was sent. This is the conjugate of a Wiener estimate of what the
        mirror carried, so that a faded one adds little noise.
        """
        mirror_channel = channel.ravel()[self._mirror_indices].astype(np.complex128)
        mirror_powers = np.abs(mirror_channel) ** 2 + noise[self._mirror_indices // channel.shape[1]]
        factors = np.zeros(grid.shape[1], np.complex64)
        factors[self._bins] = self._amplitude_ratios * mirror_channel / mirror_powers
        image = np.empty_like(grid)
        _mirror(grid, factors, phases, image)
        return image

    def signal_shares(self, factor: complex, channel: Samples, noise: Floats) -> Singles:
        """Return s = 1 − |factor|² W on each subcarrier, with the mirror's Wiener gain W.

        The mirror holds an image of this subcarrier too, so factor × V holds |factor|² W of its signal X.
        What is received is therefore Y = H (s X + factor × V).
        """
        mirror_powers = np.abs(channel.ravel()[self._mirror_indices]).astype(np.float64) ** 2
        wiener_gains = mirror_powers / (mirror_powers + noise[self._mirror_indices // channel.shape[1]])
        shares = np.ones(channel.size, np.float32)
        shares[self._indices] = 1 - abs(factor) ** 2 * wiener_gains
        return shares.reshape(channel.shape)

    def removed(self, grid: Samples, sent_image: Samples, channel: Samples, shares: Singles) -> Samples:
        """Return H X = (Y − H × `sent_image`) / s, where `sent_image` already holds the factor."""
        scales = np.ones(grid.shape[1], np.float32)
        scales[self._bins] = 1 / shares.ravel()[self._indices]
        image = sent_image * self._on_bins(channel, grid.shape[1])
        return np.asarray((grid - image) * scales, np.complex64)

    def _on_bins(self, channel: Samples, fft_size: int) -> Samples:
        """Return H in FFT order, and 0 on a bin whose mirror is not received."""
        gains = np.zeros(fft_size, np.complex64)
        gains[self._bins] = channel.ravel()[self._indices]
        return gains


@fast_kernel
def _mirror(grid: Samples, factors: Samples, phases: Floats, image: Samples) -> None:
    """Fill in image[m, k] = grid*[m, −k] factors[k] exp(2j phases[m])."""
    size = grid.shape[1]
    for row in range(grid.shape[0]):
        rotation = np.complex64(complex(np.cos(2 * phases[row]), np.sin(2 * phases[row])))
        image[row, 0] = grid[row, 0].conjugate() * factors[0] * rotation
        for k in range(1, size):
            index = np.uint64(k)  # unsigned, which spares the check for a negative index
            image[row, index] = grid[row, np.uint64(size - k)].conjugate() * factors[index] * rotation


def remove_receiver_image(samples: Samples, factor: complex) -> None:
    """Undo y = s + factor × s*, in place. The image's own image takes |factor|² from the signal."""
    samples -= np.complex64(factor) * samples.conj()
    samples *= np.float32(1 / (1 - abs(factor) ** 2))


def impropriety(bins: Samples, conjugated: Samples) -> tuple[float, float]:
    """Return the circularity coefficient |E x²| / E |x|² in some bins, and its standard deviation.

    It is 0 for a proper signal, and 1 for one that keeps to one axis. The arguments are those bins of the
    FFTs of the samples and of their conjugates, (n_symbols, n). The median over the bins ignores tones.
    """
    direct = bins.astype(np.complex128)
    conjugate = conjugated.astype(np.complex128)
    powers = (np.abs(direct) ** 2 + np.abs(conjugate) ** 2).sum(axis=0) + POWER_FLOOR
    coefficients = 2 * (direct * conjugate.conj()).sum(axis=0) / powers
    median = complex(np.median(coefficients.real), np.median(coefficients.imag))
    return abs(median), float(np.std(coefficients)) / math.sqrt(coefficients.size)


def refined(
    images: Images,
    errors: Complexes,
    regressors: Complexes,
    noise_impropriety: float,
    max_receiver_step: float,
) -> Images:
    """Return the factors that best explain `errors`, or `images` if they gain nothing on it.

    `errors` e, (n,), are those of the known cells once `images`, a₀, is corrected. `regressors` U, (2, n),
    are what a factor of 1 in the receiver and in the transmitter adds to them. All are scaled to unit noise.
    With a prior of unit variance on each factor, least squares give

        G = U* Uᵀ + I,   b = U* e + G a₀,   a = G⁻¹ b,

    and add bᴴ a to the log-likelihood. That is tried for either radio alone and for both, with a penalty
    for each factor. Without a CFO and with one channel for all, the two images look alike, and one factor
    then stands for both.

    Two other things resemble an image. Improper noise resembles its own conjugate, and so gives a factor
    of up to its share of the power; a true image a makes the noise improper only by 2|a| / (1 + |a|²).
    A neighbour's sidelobe on the mirror resembles the transmitter's image of it, but the signal itself then
    has no image. So the signal's impropriety bounds the change in the receiver's factor: `max_receiver_step`.
    """
    gram = np.einsum("in,jn->ij", regressors.conj(), regressors)
    gram += np.diag(1 + DIAGONAL_LOADING * gram.diagonal())
    energies = gram.diagonal().real
    current = np.array([images.receiver, images.transmitter])
    correlations = np.einsum("in,n->i", regressors.conj(), errors) + gram @ current
    error_energy = np.vdot(errors, errors).real
    max_from_noise = _NOISE_FACTOR_MARGIN * noise_impropriety * error_energy / energies

    best = np.zeros(2, np.complex128)
    best_score = 0.0
    for radios in ([0], [1], [0, 1]):
        factors = np.zeros(2, np.complex128)
        factors[radios] = np.linalg.solve(gram[np.ix_(radios, radios)], correlations[radios])
        score = np.vdot(correlations, factors).real - IMAGE_EVIDENCE_NATS * len(radios)
        sizes = np.abs(factors[radios])
        is_too_improper = noise_impropriety > 2 * sizes / (1 + sizes**2) + _EXCESS_IMPROPRIETY
        is_noise = (sizes < max_from_noise[radios]) & is_too_improper
        is_correctable = (sizes > _LEAST_IMAGE) & (sizes < MOST_IMAGE) & ~is_noise
        fits_signal = factors[0] == 0 or abs(factors[0] - current[0]) < max_receiver_step
        if score > best_score and fits_signal and is_correctable.all():
            best = factors
            best_score = score

    # Each radio's factor by itself, whether or not it could be corrected.
    lone_sizes = np.abs(correlations) / energies
    lone_evidence = lone_sizes * np.abs(correlations)
    is_dominant = lone_evidence > max(error_energy / 2, best_score + 2 * IMAGE_EVIDENCE_NATS)
    if ((lone_sizes >= MOST_IMAGE) & is_dominant).any():
        return Images(uncorrected="image")
    is_on_one_axis = noise_impropriety > _ONE_AXIS_IMPROPRIETY
    if best_score == 0 and is_on_one_axis and (lone_evidence > IMAGE_EVIDENCE_NATS).any():
        return Images(uncorrected="noise")

    change = best - current
    if images.uncorrected or np.vdot(change, gram @ change).real > IMAGE_EVIDENCE_NATS / 2:
        return Images(complex(best[0]), complex(best[1]))
    return images
