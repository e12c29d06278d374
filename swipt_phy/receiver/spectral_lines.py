"""The lines that stand out of a spectrum.

Most frames have none. So a quick spectrum comes first, of half the length and with the values between its
bins interpolated, and the exact one is taken only if something in it comes near the threshold.
In the default frame a line must stand about 27 times above its floor, which is -28 dB of an even signal.
"""

import cmath
import math

import numpy as np
import scipy

from swipt_phy.base.arrays import Floats, Samples, Singles
from swipt_phy.compute.jit import fast_kernel
from swipt_phy.compute.simd import flat
from swipt_phy.dsp import fft
from swipt_phy.receiver.floors import POWER_FLOOR, WEIGHT_FLOOR
from swipt_phy.receiver.outliers import EXPONENTIAL_MEDIAN

_FALSE_TONE_NATS = 24.0  # noise or data pass for a tone in one bin with chance exp(-24)
_FLOOR_BINS = 32  # at least, in a median of the spectrum; and at least a subcarrier's width
_MIN_LINE_SHARE = 1e-5  # of the power that is left; a converter's rounding makes lines below this
MAX_LINES = 128
_MIN_AMPLITUDE = WEIGHT_FLOOR  # samples below this are silence, which single precision cannot scale up
_SIDELOBE_BOUND = (
    4.0  # over the squared distance in bins: 40 times a line's sidelobes, to allow for its skirts
)
# Of the threshold. At a line the two spectra differ by about 1 dB, and noise seldom gets this far.
_QUICK_THRESHOLD_SHARE = 0.65


def find(spans: Samples, fft_size: int) -> list[tuple[float, float]]:
    """Return each line's frequency in cycles a sample, and the variance of one span's reading of it.

    The strongest comes first. `spans` is (n_spans, span_samples), and consecutive. This is a detector of
    constant false-alarm rate on the periodogram: against a floor that is the mean of n independent bins,
    noise exceeds n (exp(x / n) − 1) times that floor with the chance exp(−x).
    """
    rails = spans.view(np.float32)
    scale = float(_highest(rails.ravel()))
    n_bins = 2 * scipy.fft.next_fast_len(spans.size)  # a tone between two bins then loses under 1 dB
    block_bins = 2 * max(spans.size // fft_size, _FLOOR_BINS)  # share a floor; every other one is independent
    if not scale > _MIN_AMPLITUDE or n_bins < 3 * block_bins:
        return []
    padded = np.empty(1 << (spans.size - 1).bit_length(), np.complex64)  # to a power of two
    np.multiply(rails.ravel(), np.float32(1 / scale), out=padded[: spans.size].view(np.float32))
    padded[spans.size :] = 0
    threshold_ratio = block_bins / 2 * math.expm1(2 * _FALSE_TONE_NATS / block_bins)
    if not _may_have_line(padded, spans.size, block_bins / n_bins, threshold_ratio):
        return []

    powers = np.abs(scipy.fft.fft(padded[: spans.size], n_bins)) ** 2
    floors = _block_floors(powers, block_bins)
    min_power = _MIN_LINE_SHARE * spans.size * powers.mean()
    thresholds = np.maximum(threshold_ratio * floors, min_power).repeat(block_bins)
    candidates = np.flatnonzero(powers > np.pad(thresholds, (0, n_bins - thresholds.size), "edge"))
    lines: list[tuple[float, float]] = []
    while candidates.size and len(lines) < MAX_LINES:
        peak = int(candidates[powers[candidates].argmax()])
        frequency = (peak / n_bins + 0.5) % 1 - 0.5
        floor = float(floors[min(peak // block_bins, floors.size - 1)]) * scale**2
        lines.append((frequency, floor / spans.size / spans.shape[1] + POWER_FLOOR))
        # Nearby, only what stands well above this line's sidelobes is another.
        # Distances are in bins of the unpadded spectrum.
        distances = np.abs((candidates - peak + n_bins // 2) % n_bins - n_bins // 2) * spans.size / n_bins
        is_distinct = powers[candidates] * np.maximum(distances - 1, 0) ** 2 > _SIDELOBE_BOUND * powers[peak]
        candidates = candidates[is_distinct | (distances > block_bins / 2)]
    return lines


def _block_floors(powers: Floats, block_bins: int) -> Floats:
    """Return the noise's mean power in each whole block of bins, by the median of every other bin.

    A block takes the highest of its own and its two neighbours', so that a sub-channel's edge is no line.
    """
    n_blocks = powers.size // block_bins
    blocks = powers[: n_blocks * block_bins : 2].reshape(n_blocks, -1)
    middle = block_bins // 4
    means = np.partition(blocks, middle, axis=1)[:, middle] / EXPONENTIAL_MEDIAN
    return np.asarray(scipy.ndimage.maximum_filter1d(means, 3, mode="wrap"))


def _may_have_line(padded: Samples, n_samples: int, block_share: float, threshold_ratio: float) -> bool:
    """Say whether a line may stand `threshold_ratio` above a floor taken over `block_share` of the bins."""
    spectrum = fft.transform(padded[None], inverse=False)[0]
    fill = n_samples / padded.size
    # Two neighbours, turned to the phase between them, give a line there its full height.
    interpolator = cmath.exp(0.5j * math.pi * fill) * (math.pi * fill / 4 / math.sin(math.pi * fill / 2))
    powers, heights = np.empty((2, spectrum.size), np.float32)
    mean_power = _heights(spectrum, interpolator, powers, heights)
    min_height = _QUICK_THRESHOLD_SHARE * _MIN_LINE_SHARE * n_samples * mean_power
    ratio = _QUICK_THRESHOLD_SHARE * threshold_ratio / EXPONENTIAL_MEDIAN
    return _stands_out(powers, heights, block_share * spectrum.size, min_height, ratio)


@fast_kernel
def _highest(values: Singles) -> np.float32:
    """Return the highest magnitude. Magnitudes are in the order of their bits, whose maximum vectorises."""
    bits = flat(values, np.int32)
    highest = np.int32(0)
    for i in range(bits.size):
        highest = max(highest, np.int32(bits[i] & 0x7FFFFFFF))  # without the sign bit
    return np.int32(highest).view(np.float32)


@fast_kernel
def _heights(spectrum: Samples, interpolator: complex, powers: Singles, heights: Singles) -> float:
    """Fill in each bin's power, and the higher of that and the power half a bin up. Return the mean power.

    Half a bin up, the spectrum is taken as X[k] c* + X[k + 1] c, with the `interpolator` c.
    """
    upper_factor = np.complex64(interpolator)
    lower_factor = np.complex64(interpolator.conjugate())
    total = np.float32(0)
    next_bins = spectrum[1:]
    for k in range(next_bins.size):
        value = spectrum[k]
        halfway = spectrum[k] * lower_factor + next_bins[k] * upper_factor
        power = value.real * value.real + value.imag * value.imag
        powers[k] = power
        heights[k] = max(power, halfway.real * halfway.real + halfway.imag * halfway.imag)
        total += power
    powers[-1] = abs(spectrum[-1]) ** 2
    heights[-1] = max(powers[-1], abs(spectrum[-1] * lower_factor + spectrum[0] * upper_factor) ** 2)
    return float(total + powers[-1]) / spectrum.size


@fast_kernel
def _stands_out(
    powers: Singles, heights: Singles, block_bins: float, min_height: float, ratio: float
) -> bool:
    """Say whether a height exceeds `min_height`, and `ratio` times its own and both next blocks' medians.

    A level is above a median if half the powers are below it, so nothing is sorted.
    """
    n_blocks = int(powers.size / block_bins + 1e-9)
    for block in range(n_blocks):
        stop = int((block + 1) * block_bins) if block + 1 < n_blocks else heights.size
        peak = _highest(heights[int(block * block_bins) : stop])
        level = np.float32(peak / ratio)
        is_above = bool(peak > min_height)
        for step in (0, 1, -1):
            if is_above:
                neighbour = (block + step) % n_blocks
                block_powers = powers[int(neighbour * block_bins) : int((neighbour + 1) * block_bins)]
                n_lower = 0
                for k in range(block_powers.size):
                    n_lower += block_powers[k] < level
                is_above = 2 * n_lower >= block_powers.size
        if is_above:
            return True
    return False
