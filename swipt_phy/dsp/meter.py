"""SNR and power measured on samples, each with a tolerance from its own statistics."""

import math
from dataclasses import dataclass, field

import numpy as np
import scipy

from swipt_phy.base.arrays import Floats, Samples, Singles
from swipt_phy.compute.jit import fast_kernel, kernel
from swipt_phy.compute.simd import flat
from swipt_phy.dsp.complex_vectors import add, fill, load, scale_rails, store, subtract, swap_rails

# Single-precision samples cannot vouch for a power more finely than this.
POWER_RESOLUTION = 1e-5
# They also carry rounding noise, at least 125 dB below the signal.
_ROUNDING_NOISE = 3e-13
_NO_GAINS = np.empty(0, np.float32)


@dataclass(kw_only=True, slots=True)
class Equalised:
    """One stream of one frame, scaled to the unit-energy constellation."""

    symbols: Samples
    weights: Singles | None  # |channel|² at each symbol over its mean; None where the channel is flat
    noise_variance: float  # of a symbol with weight 1
    gain: float  # mean received power of a subcarrier
    snrs: Singles | None = None  # of each symbol, if interference is known to be uneven
    trust: Singles | None = None  # the factor by which bursts of interference have lowered `weights`
    errors: "Errors | None" = None  # if the equaliser has already counted them


@dataclass(slots=True)
class SnrMeter:
    """Least-squares fit of y = g x + n to received symbols y and sent symbols x. Meters add."""

    n_symbols: int = 0
    sent_energy: float = 0.0
    error_cross: complex = 0j
    error_energy: float = 0.0

    @staticmethod
    def of(received: Samples, sent: Samples, weights: Singles | None = None) -> "SnrMeter":
        if received.shape != sent.shape or sent.ndim != 1:
            raise ValueError(f"symbols must share one shape (n,), got {received.shape} and {sent.shape}")
        if weights is not None:
            received, sent = received * np.sqrt(weights), sent * np.sqrt(weights)
        return SubcarrierMeter.of(received, sent, 1).pooled()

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
        quantile = -scipy.special.stdtrit(2 * (self.n_symbols - 1), miss_chance / 2)
        reach = quantile * math.sqrt(self.snr / (4 * self.n_symbols) + 1 / (2 * self.sent_energy))
        # Noise alone fits a gain too, worth an SNR of 1 / sent_energy.
        least_amplitude = math.sqrt(max(self.snr - 1 / self.sent_energy, 0.0))
        low, high = max(least_amplitude - reach, 0.0) ** 2, (math.sqrt(self.snr) + reach) ** 2
        return low, high / (1 - high * _ROUNDING_NOISE) if high * _ROUNDING_NOISE < 1 else math.inf


@kernel
def add_column_sums(received: Samples, sent: Samples, sums: Floats) -> None:
    """Sum |x|², both parts of e x*, and |e|² down each column, for e = y - x."""
    width, rails = sums.shape[1], np.empty((4, 8), np.float32)
    n_rows = sent.size // width
    if width < 4:
        for row in range(n_rows):
            for column in range(width):
                point = np.complex128(sent[row * width + column])
                miss = received[row * width + column] - point
                sums[0, column] += point.real * point.real + point.imag * point.imag
                sums[1, column] += miss.real * point.real + miss.imag * point.imag
                sums[2, column] += miss.imag * point.real - miss.real * point.imag
                sums[3, column] += miss.real * miss.real + miss.imag * miss.imag
        return
    # Short single-precision runs keep both speed and digits.
    for first in range(0, n_rows, 128):
        for start in range(0, width, 4):
            column = min(start, width - 4)
            energy = straight = crossed = error = fill(np.float32(0))
            for row in range(first, min(first + 128, n_rows)):
                x = load(sent, row * width + column)
                e = subtract(load(received, row * width + column), x)
                energy, error = add(energy, scale_rails(x, x)), add(error, scale_rails(e, e))
                straight = add(straight, scale_rails(e, x))
                crossed = add(crossed, scale_rails(e, swap_rails(x)))
            store(rails, 0, energy)
            store(rails, 8, straight)
            store(rails, 16, crossed)
            store(rails, 24, error)
            for i in range(start - column, 4):
                for kind in range(4):
                    sign = -1.0 if kind == 2 else 1.0
                    sums[kind, column + i] += rails[kind, 2 * i + 1] + sign * rails[kind, 2 * i]


@dataclass(slots=True)
class SubcarrierMeter:
    """The sums of an `SnrMeter` for each of a stream's subcarriers by itself. Meters add."""

    n_rows: int = 0
    sums: Floats = field(default_factory=lambda: np.zeros((4, 1)))

    @classmethod
    def of(cls, received: Samples, sent: Samples, n_subcarriers: int) -> "SubcarrierMeter":
        """Both hold whole rows of `n_subcarriers`, one after another."""
        n_rows, spare = divmod(sent.size, n_subcarriers)
        if spare or received.shape != sent.shape:
            raise ValueError(f"need whole rows of {n_subcarriers}, got {received.shape} and {sent.shape}")
        sums = np.zeros((4, n_subcarriers))
        add_column_sums(
            np.ascontiguousarray(received, np.complex64), np.ascontiguousarray(sent, np.complex64), sums
        )
        return cls(n_rows, sums)

    def __add__(self, other: "SubcarrierMeter") -> "SubcarrierMeter":
        return SubcarrierMeter(self.n_rows + other.n_rows, self.sums + other.sums)

    def pooled(self, weights: Singles | None = None) -> SnrMeter:
        """Return one meter for all the subcarriers, each with its share in the SNR."""
        energy, real, imag, error = (
            (self.sums if weights is None else self.sums * weights).sum(axis=1).tolist()
        )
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
        # ζ(2, n) is the variance of the logarithm of a mean of n exponential readings.
        spread, chance = float(np.var(np.log(noises))), float(scipy.special.zeta(2, self.n_rows))
        # Four standard deviations of a variance, with the kurtosis of such logarithms.
        if spread <= chance * (1 + 4 * math.sqrt((2 + 2.4 / self.n_rows) / noises.size)):
            return None
        # Draw the logarithms together by what chance explains; on average, those of few readings fall short.
        logs = np.log(noises * self.n_rows) - scipy.special.digamma(self.n_rows)
        logs += (logs.mean() - logs) * (1 - math.sqrt(1 - chance / spread))
        return complex(1 + misfit), np.asarray(abs(1 + misfit) ** 2 * np.exp(-logs))


@dataclass(slots=True)
class Errors:
    """How one frame of a stream differs from what was sent."""

    meter: SnrMeter
    subcarriers: SubcarrierMeter
    bits: int


@fast_kernel
def _row_energies(grid: Samples, gains: Singles, energies: Floats) -> None:
    rail_gains = np.empty(2 * gains.size, np.float32)
    for i in range(gains.size):
        rail_gains[2 * i] = rail_gains[2 * i + 1] = gains[i]
    for row in range(len(grid)):
        rails, total = flat(grid[row], np.float32), np.float32(0)
        for i in range(rails.size):
            total += (rail_gains[i] * rails[i] if gains.size else rails[i]) * rails[i]
        energies[row] = total


def symbol_powers_w(grid: Samples, gains: Singles | None = None) -> Floats:
    """Return each symbol's sum of |bin|², or of gain × |bin|². (n_symbols, fft_size) -> (n_symbols,)."""
    if gains is not None and gains.shape != grid.shape[1:]:
        raise ValueError(f"gains {gains.shape} do not fit the grid {grid.shape}")
    powers_w = np.empty(len(grid))
    _row_energies(np.ascontiguousarray(grid, np.complex64), _NO_GAINS if gains is None else gains, powers_w)
    return powers_w


@fast_kernel
def _sum_and_squares(values: Floats) -> tuple[float, float]:
    total = squares = 0.0
    for value in values:
        total += value
        squares += value * value
    return total, squares


@dataclass(slots=True)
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
        relative = -scipy.special.ndtri(miss_chance / 2) / math.sqrt(terms * self.n_readings)
        tolerance_w = self.mean_w * (relative + relative**2)
        if self.n_readings > 1:
            quantile = -scipy.special.stdtrit(self.n_readings - 1, miss_chance / 2)
            tolerance_w = min(tolerance_w, quantile * math.sqrt(self.variance_w2 / self.n_readings))
        return float(tolerance_w + POWER_RESOLUTION * self.mean_w)
