"""SNR and power measured on samples, each with a tolerance from its own statistics."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import digamma, ndtri, polygamma, stdtrit

from swipt_phy.arrays import Floats, Samples, Singles
from swipt_phy.jit import fast_kernel

# Single-precision samples cannot vouch for a power more finely than this.
POWER_RESOLUTION = 1e-5
# They also carry rounding noise, at least 125 dB below the signal.
_ROUNDING_NOISE = 3e-13


@dataclass(frozen=True, kw_only=True, slots=True)
class Equalised:
    """One stream of one frame, scaled to the unit-energy constellation."""

    symbols: Samples
    weights: Singles | None  # |channel|² at each symbol over its mean; None where the channel is flat
    noise_variance: float  # of a symbol with weight 1
    gain: float  # mean received power of a subcarrier
    snrs: Singles | None = None  # of each symbol, if interference is known to be uneven
    trust: Singles | None = None  # the factor by which bursts of interference have lowered `weights`


@fast_kernel
def _error_sums(received: Samples, sent: Samples) -> tuple[float, complex, float]:
    """Sum |x|², e x* and |e|² for e = y - x. Short single-precision runs keep both speed and digits."""
    energy, cross, error = 0.0, 0j, 0.0
    for start in range(0, sent.size, 512):
        y, x = received[start : start + 512], sent[start : start + 512]
        xx = ee = real = imag = np.float32(0)
        for i in range(x.size):
            e = y[i] - x[i]
            xx += x[i].real * x[i].real + x[i].imag * x[i].imag
            ee += e.real * e.real + e.imag * e.imag
            real += e.real * x[i].real + e.imag * x[i].imag
            imag += e.imag * x[i].real - e.real * x[i].imag
        energy += float(xx)
        cross += complex(real, imag)
        error += float(ee)
    return energy, cross, error


@dataclass(frozen=True, slots=True)
class SnrMeter:
    """Least-squares fit of y = g x + n to received symbols y and sent symbols x. Meters add."""

    n_symbols: int = 0
    sent_energy: float = 0.0
    error_cross: complex = 0j
    error_energy: float = 0.0

    @classmethod
    def of(cls, received: Samples, sent: Samples, weights: Singles | None = None) -> "SnrMeter":
        if received.shape != sent.shape or sent.ndim != 1:
            raise ValueError(f"symbols must share one shape (n,), got {received.shape} and {sent.shape}")
        if weights is not None:
            received, sent = received * np.sqrt(weights), sent * np.sqrt(weights)
        return cls(sent.size, *_error_sums(received, sent))

    def __add__(self, other: "SnrMeter") -> "SnrMeter":
        return SnrMeter(
            self.n_symbols + other.n_symbols,
            self.sent_energy + other.sent_energy,
            self.error_cross + other.error_cross,
            self.error_energy + other.error_energy,
        )

    @property
    def gain(self) -> complex:
        return 1 + self.error_cross / self.sent_energy

    @property
    def noise_variance(self) -> float:
        residual = self.error_energy - abs(self.error_cross) ** 2 / self.sent_energy
        return max(residual, 1e-30) / max(self.n_symbols - 1, 1)

    @property
    def snr(self) -> float:
        return abs(self.gain) ** 2 / self.noise_variance

    def interval(self, miss_chance: float) -> tuple[float, float]:
        """Return bounds that hold the true SNR except with `miss_chance`.

        The estimate's relative variance is (1 + 2 / SNR) / n. Its square root stays near to Gaussian
        at any SNR, so the interval is built there.
        """
        if self.n_symbols < 2:
            return 0.0, math.inf
        quantile = -stdtrit(2 * (self.n_symbols - 1), miss_chance / 2)
        reach = quantile * math.sqrt(self.snr / (4 * self.n_symbols) + 1 / (2 * self.sent_energy))
        # Noise alone fits a gain too, worth an SNR of 1 / sent_energy.
        least_amplitude = math.sqrt(max(self.snr - 1 / self.sent_energy, 0.0))
        low, high = max(least_amplitude - reach, 0.0) ** 2, (math.sqrt(self.snr) + reach) ** 2
        return low, high / (1 - high * _ROUNDING_NOISE) if high * _ROUNDING_NOISE < 1 else math.inf


@fast_kernel
def _column_sums(received: Singles, sent: Singles, sums: Floats) -> None:
    """Sum |x|², both parts of e x*, and |e|² down each column of interleaved rails, for e = y - x."""
    n_rows, width = sent.shape[0], sent.shape[1] // 2
    part = np.empty((4, width), np.float32)
    # Short single-precision runs keep both speed and digits.
    for first in range(0, n_rows, 128):
        part[:] = 0
        for row in range(first, min(first + 128, n_rows)):
            for i in range(width):
                real, imag = sent[row, 2 * i], sent[row, 2 * i + 1]
                miss_real, miss_imag = received[row, 2 * i] - real, received[row, 2 * i + 1] - imag
                part[0, i] += real * real + imag * imag
                part[1, i] += miss_real * real + miss_imag * imag
                part[2, i] += miss_imag * real - miss_real * imag
                part[3, i] += miss_real * miss_real + miss_imag * miss_imag
        for kind in range(4):
            for i in range(width):
                sums[kind, i] += part[kind, i]


@dataclass(frozen=True, slots=True)
class SubcarrierMeter:
    """The sums of an `SnrMeter` for each of a stream's subcarriers by itself. Meters add."""

    n_rows: int = 0
    sums: Floats = field(default_factory=lambda: np.zeros((4, 1)))

    @classmethod
    def of(cls, received: Samples, sent: Samples, n_subcarriers: int) -> "SubcarrierMeter":
        """Both hold whole rows of `n_subcarriers`, one after another."""
        sums, shape = np.zeros((4, n_subcarriers)), (sent.size // n_subcarriers, 2 * n_subcarriers)
        _column_sums(received.view(np.float32).reshape(shape), sent.view(np.float32).reshape(shape), sums)
        return cls(shape[0], sums)

    def __add__(self, other: "SubcarrierMeter") -> "SubcarrierMeter":
        return SubcarrierMeter(self.n_rows + other.n_rows, self.sums + other.sums)

    @property
    def pooled(self) -> SnrMeter:
        energy, real, imag, error = self.sums.sum(axis=1).tolist()
        return SnrMeter(self.n_rows * self.sums.shape[1], energy, complex(real, imag), error)

    @property
    def evm(self) -> float:
        """The RMS error vector over the constellation's RMS."""
        return math.sqrt(self.sums[3].mean() / self.n_rows)

    def effective_snr(self, mean_snr: float) -> float:
        """Return the flat SNR of equal capacity, which is `mean_snr` unless the subcarriers differ."""
        uneven = self.uneven()
        return mean_snr if uneven is None else math.expm1(np.log1p(uneven[1]).mean())

    def uneven(self) -> tuple[complex, Floats] | None:
        """Return the gain and each subcarrier's SNR, or None if those differ by no more than chance."""
        energies, crosses, errors = self.sums[0], self.sums[1] + 1j * self.sums[2], self.sums[3] + 1e-30
        # They share a gain, in whose fit a jammed subcarrier must have little say.
        misfit = (crosses / errors).sum() / (energies / errors).sum()
        residuals = errors - 2 * (misfit.conjugate() * crosses).real + abs(misfit) ** 2 * energies
        noises = np.maximum(residuals, 1e-7 * errors) / self.n_rows
        spread, chance = float(np.var(np.log(noises))), float(polygamma(1, self.n_rows))
        # Four standard deviations of a variance, with the kurtosis of such logarithms.
        if spread <= chance * (1 + 4 * math.sqrt((2 + 2.4 / self.n_rows) / noises.size)):
            return None
        # Draw the logarithms together by what chance explains; on average, those of few readings fall short.
        logs = np.log(noises * self.n_rows) - digamma(self.n_rows)
        logs += (logs.mean() - logs) * (1 - math.sqrt(1 - chance / spread))
        return complex(1 + misfit), np.asarray(abs(1 + misfit) ** 2 * np.exp(-logs))


@fast_kernel
def _row_energies(rails: Singles, energies: Floats) -> None:
    for row in range(rails.shape[0]):
        total = np.float32(0)
        for i in range(rails.shape[1]):
            total += rails[row, i] * rails[row, i]
        energies[row] = total


@fast_kernel
def _weighted_row_energies(rails: Singles, gains: Singles, energies: Floats) -> None:
    for row in range(rails.shape[0]):
        total = np.float32(0)
        for i in range(rails.shape[1]):
            total += gains[i] * rails[row, i] * rails[row, i]
        energies[row] = total


def symbol_powers_w(grid: Samples, gains: Singles | None = None) -> Floats:
    """Return each symbol's sum of |bin|², or of gain × |bin|². (n_symbols, fft_size) -> (n_symbols,)."""
    powers_w = np.empty(len(grid))
    rails = np.ascontiguousarray(grid, dtype=np.complex64).view(np.float32)
    if gains is None:
        _row_energies(rails, powers_w)
    else:
        _weighted_row_energies(rails, np.repeat(gains.reshape(grid.shape[1]), 2), powers_w)
    return powers_w


@fast_kernel
def _sum_and_squares(values: Floats) -> tuple[float, float]:
    total = squares = 0.0
    for value in values:
        total += value
        squares += value * value
    return total, squares


@dataclass(frozen=True, slots=True)
class PowerMeter:
    """The mean and spread of independent power readings. Meters add."""

    n_readings: int = 0
    total_w: float = 0.0
    squares_w2: float = 0.0

    @classmethod
    def of(cls, readings_w: Floats) -> "PowerMeter":
        return cls(readings_w.size, *_sum_and_squares(readings_w))

    def __add__(self, other: "PowerMeter") -> "PowerMeter":
        return PowerMeter(
            self.n_readings + other.n_readings,
            self.total_w + other.total_w,
            self.squares_w2 + other.squares_w2,
        )

    @property
    def mean_w(self) -> float:
        return self.total_w / self.n_readings

    @property
    def variance_w2(self) -> float:
        """Of one reading; 0 until there are two."""
        return max(self.squares_w2 - self.total_w * self.mean_w, 0.0) / max(self.n_readings - 1, 1)

    def tolerance_w(self, miss_chance: float, terms: float) -> float:
        """Return how far the true mean may lie from `mean_w`, except with `miss_chance`.

        Student's t says little about a handful of readings. Each sums at least `terms` independent
        energies, none more variable than an exponential one, which bounds the spread instead.
        """
        relative = -ndtri(miss_chance / 2) / math.sqrt(terms * self.n_readings)
        tolerance_w = self.mean_w * (relative + relative**2)
        if self.n_readings > 1:
            quantile = -stdtrit(self.n_readings - 1, miss_chance / 2)
            tolerance_w = min(tolerance_w, quantile * math.sqrt(self.variance_w2 / self.n_readings))
        return float(tolerance_w + POWER_RESOLUTION * self.mean_w)
