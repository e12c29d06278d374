"""SNR measured on samples, with a tolerance from its own statistics.

x is a sent QAM symbol, y the received and equalised one, and e = y − x their error. A meter holds only sums,
so those of several frames are joined with `+`.
"""

import math
from dataclasses import dataclass, field

import numpy as np
import scipy

from swipt_phy.base.arrays import Floats, Samples, Singles
from swipt_phy.compute.jit import kernel
from swipt_phy.dsp.complex_vectors import add, fill, load, multiply_rails, store, subtract, swap_rails

# Single-precision samples carry rounding noise, at least 125 dB below the signal.
_ROUNDING_NOISE = 3e-13
_MIN_ERROR_ENERGY = 1e-30  # keeps the SNR of a perfect copy finite
_MIN_RESIDUAL = 1e-7  # of the error's energy; a smaller difference of single-precision sums is rounding
# Subcarriers are uneven if their scatter exceeds that of chance by this many standard deviations.
_UNEVEN_DEVIATIONS = 4
# The excess kurtosis of the logarithm of an exponential variable. For a mean of n it is about 1 / n of this.
_LOG_EXPONENTIAL_KURTOSIS = 2.4

# The rows of a `SubcarrierMeter`'s sums: Σ |x|², Re Σ e x*, Im Σ e x* and Σ |e|².
N_SUMS = 4
SENT_ENERGY, CROSS_REAL, CROSS_IMAG, ERROR_ENERGY = range(N_SUMS)
# Sums are taken in single precision over this many symbols, and then in double: that keeps speed and digits.
_SINGLE_PRECISION_ROWS = 128


@dataclass(kw_only=True, slots=True)
class Equalised:
    """One stream of one frame, scaled to the unit-energy constellation."""

    symbols: Samples
    weights: Singles | None  # |channel|² at each symbol over its mean; None where the channel is flat
    noise_variance: float  # of a symbol with weight 1
    gain: float  # mean received power of a subcarrier; not the amplitude g of `SnrMeter`
    snrs: Singles | None = None  # of each symbol, if interference is known to be uneven
    burst_weights: Singles | None = None  # the factor by which bursts of interference have lowered `weights`
    errors: "Errors | None" = None  # if the equaliser has already counted them


@dataclass(slots=True)
class SnrMeter:
    """Least-squares fit of y = g x + noise over n symbols, for a constellation of unit mean energy.

    g = 1 + Σ e x* / Σ |x|²        σ² = (Σ |e|² − |Σ e x*|² / Σ |x|²) / (n − 1)        SNR = |g|² / σ²

    The sums are of e, not of y, so that they keep their digits at a high SNR.
    """

    n_symbols: int = 0
    sent_energy: float = 0.0  # Σ |x|²
    error_cross: complex = 0j  # Σ e x*
    error_energy: float = 0.0  # Σ |e|²

    @staticmethod
    def of(received: Samples, sent: Samples, weights: Singles | None = None) -> "SnrMeter":
        """Measure symbols, (n,). `weights`, (n,), act on each symbol as in `SubcarrierMeter.pooled`."""
        if received.shape != sent.shape or sent.ndim != 1:
            raise ValueError(f"symbols must share one shape (n,), got {received.shape} and {sent.shape}")
        if weights is not None:
            received = received * np.sqrt(weights)
            sent = sent * np.sqrt(weights)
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
        return max(residual, _MIN_ERROR_ENERGY) / max(self.n_symbols - 1, 1)

    @property
    def snr(self) -> float:
        return abs(self.gain) ** 2 / self.noise_variance

    def interval(self, miss_chance: float) -> tuple[float, float]:
        """Return bounds that hold the true SNR except with `miss_chance`.

        √SNR = |g| / σ stays near to Gaussian at any SNR, so the interval is built there. The error of σ gives
        it the variance SNR / (4 n), and that of |g| adds 1 / (2 Σ |x|²). With the quantile t of Student's
        distribution for 2 (n − 1) degrees of freedom,

            h = t √(SNR / (4 n) + 1 / (2 Σ |x|²))
            low = (√(SNR − 1 / Σ |x|²) − h)²        1 / high = 1 / (√SNR + h)² − rounding noise

        A difference that would be negative counts as zero.
        """
        if self.n_symbols < 2:
            return 0.0, math.inf
        quantile = -scipy.special.stdtrit(2 * (self.n_symbols - 1), miss_chance / 2)
        half_width = quantile * math.sqrt(self.snr / (4 * self.n_symbols) + 1 / (2 * self.sent_energy))
        # Noise alone fits a gain too, worth an SNR of 1 / Σ |x|². The lower bound leaves that out.
        unbiased_root = math.sqrt(max(self.snr - 1 / self.sent_energy, 0.0))
        low = max(unbiased_root - half_width, 0.0) ** 2
        high = (math.sqrt(self.snr) + half_width) ** 2
        # Some of the measured noise may be rounding: 1 / true SNR = 1 / measured SNR − rounding noise.
        rounding_share = high * _ROUNDING_NOISE
        high = high / (1 - rounding_share) if rounding_share < 1 else math.inf
        return low, high


@kernel
def add_column_sums(received: Samples, sent: Samples, sums: Floats) -> None:
    """Add each subcarrier's four sums to `sums`, (N_SUMS, width). The symbols are (n_rows × width,).

    A row is an OFDM symbol, and a column a subcarrier. A SIMD vector holds 4 neighbouring columns as 8 rails,
    which are their real and imaginary parts in turn. `multiply_rails` multiplies rail by rail, and

        Re(e x*) = Re e Re x + Im e Im x        Im(e x*) = Im e Re x − Re e Im x
    """
    width = sums.shape[1]
    rail_sums = np.empty((N_SUMS, 8), np.float32)  # a vector each
    n_rows = sent.size // width
    if width < 4:  # too narrow for a vector
        for row in range(n_rows):
            for column in range(width):
                point = np.complex128(sent[row * width + column])
                error = received[row * width + column] - point
                sums[SENT_ENERGY, column] += point.real * point.real + point.imag * point.imag
                sums[CROSS_REAL, column] += error.real * point.real + error.imag * point.imag
                sums[CROSS_IMAG, column] += error.imag * point.real - error.real * point.imag
                sums[ERROR_ENERGY, column] += error.real * error.real + error.imag * error.imag
        return
    for first_row in range(0, n_rows, _SINGLE_PRECISION_ROWS):
        for first_new_column in range(0, width, 4):
            column = min(first_new_column, width - 4)  # the last vector may overlap the one before
            sent_squares = straight = crossed = error_squares = fill(np.float32(0))
            for row in range(first_row, min(first_row + _SINGLE_PRECISION_ROWS, n_rows)):
                x = load(sent, row * width + column)
                e = subtract(load(received, row * width + column), x)
                sent_squares = add(sent_squares, multiply_rails(x, x))
                error_squares = add(error_squares, multiply_rails(e, e))
                straight = add(straight, multiply_rails(e, x))  # Re e Re x, Im e Im x
                crossed = add(crossed, multiply_rails(e, swap_rails(x)))  # Re e Im x, Im e Re x
            store(rail_sums, 8 * SENT_ENERGY, sent_squares)
            store(rail_sums, 8 * CROSS_REAL, straight)
            store(rail_sums, 8 * CROSS_IMAG, crossed)
            store(rail_sums, 8 * ERROR_ENERGY, error_squares)
            # Each sum is that of its two rails, but Im(e x*) is their difference.
            for i in range(first_new_column - column, 4):
                for kind in range(N_SUMS):
                    sign = -1.0 if kind == CROSS_IMAG else 1.0
                    sums[kind, column + i] += rail_sums[kind, 2 * i + 1] + sign * rail_sums[kind, 2 * i]


@dataclass(slots=True)
class SubcarrierMeter:
    """The sums of an `SnrMeter` for each of a stream's subcarriers by itself.

    An empty meter has one column of zeros, which broadcasts when it is added to a meter of any width.
    """

    n_rows: int = 0  # OFDM symbols, and so readings of each subcarrier
    sums: Floats = field(default_factory=lambda: np.zeros((N_SUMS, 1)))  # (N_SUMS, n_subcarriers)

    @classmethod
    def of(cls, received: Samples, sent: Samples, n_subcarriers: int) -> "SubcarrierMeter":
        """Measure symbols that are whole rows of `n_subcarriers`, one after another."""
        n_rows, spare = divmod(sent.size, n_subcarriers)
        if spare or received.shape != sent.shape:
            raise ValueError(f"need whole rows of {n_subcarriers}, got {received.shape} and {sent.shape}")
        sums = np.zeros((N_SUMS, n_subcarriers))
        add_column_sums(
            np.ascontiguousarray(received, np.complex64), np.ascontiguousarray(sent, np.complex64), sums
        )
        return cls(n_rows, sums)

    def __add__(self, other: "SubcarrierMeter") -> "SubcarrierMeter":
        return SubcarrierMeter(self.n_rows + other.n_rows, self.sums + other.sums)

    def pooled(self, weights: Singles | None = None) -> SnrMeter:
        """Return one meter for all the subcarriers, whose sums are Σ_k weights[k] × subcarrier k's.

        `weights`, (n_subcarriers,), are |channel|² over its mean; None if they are all 1. They undo the
        equaliser's scaling of the noise, so the SNR is the mean received power over the mean noise.
        """
        weighted_sums = self.sums if weights is None else self.sums * weights
        sent_energy, cross_real, cross_imag, error_energy = weighted_sums.sum(axis=1).tolist()
        n_symbols = self.n_rows * self.sums.shape[1]
        return SnrMeter(n_symbols, sent_energy, complex(cross_real, cross_imag), error_energy)

    @property
    def evm(self) -> float:
        """The RMS error vector over the constellation's RMS."""
        return math.sqrt(self.sums[ERROR_ENERGY].mean() / self.n_rows)

    def effective_snr(self, mean_snr: float) -> float:
        """Return the flat SNR of equal capacity, exp(mean of ln(1 + SNR_k)) − 1.

        That is `mean_snr`, unless the subcarriers differ.
        """
        uneven = self.uneven_snrs()
        if uneven is None:
            return mean_snr
        _, snrs = uneven
        return math.expm1(np.log1p(snrs).mean())

    def uneven_snrs(self) -> tuple[complex, Floats] | None:
        """Return the gain and each subcarrier's SNR, or None if those differ by no more than chance.

        Subcarrier k's noise is estimated as v_k, a mean of n exponential readings of its true σ_k². So

            E[ln(n v_k)] = ln σ_k² + ψ(n)        Var[ln v_k] = ζ(2, n)

        with the digamma and Hurwitz's zeta function. If all σ_k² are equal, the variance of ln v_k over the
        K subcarriers is ζ(2, n), with a relative standard deviation of √((2 + excess kurtosis) / K).

        If it is larger, L_k = ln(n v_k) − ψ(n) estimates ln σ_k², but scatters by chance too. So it is shrunk
        toward its mean M over the subcarriers:

            SNR_k = |g|² exp(−M − κ (L_k − M)),    κ = √(1 − ζ(2, n) / observed variance)
        """
        gain, noises = self._gain_and_noises()
        observed_variance = float(np.var(np.log(noises)))
        chance_variance = float(scipy.special.zeta(2, self.n_rows))
        relative_deviation = math.sqrt((2 + _LOG_EXPONENTIAL_KURTOSIS / self.n_rows) / noises.size)
        if observed_variance <= chance_variance * (1 + _UNEVEN_DEVIATIONS * relative_deviation):
            return None
        log_noises = np.log(noises * self.n_rows) - scipy.special.digamma(self.n_rows)
        # Shrink them toward their mean, until their variance is what chance does not explain.
        kept_fraction = math.sqrt(1 - chance_variance / observed_variance)
        log_noises += (log_noises.mean() - log_noises) * (1 - kept_fraction)
        return complex(gain), np.asarray(abs(gain) ** 2 * np.exp(-log_noises))

    def _gain_and_noises(self) -> tuple[complex, Floats]:
        """Fit one gain g to all subcarriers. Return it, and each subcarrier's mean of |y − g x|².

        The least squares weigh a subcarrier by 1 / Σ |e|², so that a jammed one has little say.
        """
        sent_energies = self.sums[SENT_ENERGY]
        crosses = self.sums[CROSS_REAL] + 1j * self.sums[CROSS_IMAG]
        error_energies = self.sums[ERROR_ENERGY] + _MIN_ERROR_ENERGY
        gain_error = (crosses / error_energies).sum() / (sent_energies / error_energies).sum()  # g − 1
        # Σ |e − (g − 1) x|², multiplied out.
        cross_terms = 2 * (gain_error.conjugate() * crosses).real
        residuals = error_energies - cross_terms + abs(gain_error) ** 2 * sent_energies
        return 1 + gain_error, np.maximum(residuals, _MIN_RESIDUAL * error_energies) / self.n_rows


@dataclass(slots=True)
class Errors:
    """How one frame of a stream differs from what was sent."""

    meter: SnrMeter
    subcarriers: SubcarrierMeter
    wrong_bits: int  # in hard decisions before any decoder
