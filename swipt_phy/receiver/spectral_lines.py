"""The lines that stand out of a spectrum.

Most frames have none. So a quick spectrum comes first, of half the length and with the values between its
bins interpolated, and the exact one is taken only if something in it comes near the threshold.
In the default frame a line must stand about 27 times above its floor, which is -28 dB of an even signal.
"""

import cmath
import math

import numpy as np
import scipy

from swipt_phy.base.arrays import Samples, Singles
from swipt_phy.compute.jit import fast_kernel
from swipt_phy.compute.simd import flat
from swipt_phy.dsp import fft

_FALSE_TONE_NATS = 24.0  # noise or data pass for a tone in one bin with chance exp(-24)
_FLOOR_BINS = 32  # at least, in a median of the spectrum; and at least a subcarrier's width
_FAINTEST = 1e-5  # of the power that is left; a converter's rounding makes lines below this
MOST = 128
_SIDELOBES = 4.0  # over the squared distance in bins: 40 times a line's sidelobes, to allow for its skirts
# Of the threshold. At a line the two spectra differ by about 1 dB, and noise seldom gets this far.
_NEAR = 0.65


def find(spans: Samples, fft_size: int) -> list[tuple[float, float]]:
    """Return each line's frequency, and the variance of a reading there; the strongest first."""
    rails = spans.view(np.float32)
    scale = float(_highest(rails.ravel()))
    size = 2 * scipy.fft.next_fast_len(spans.size)  # a tone between two bins then loses under 1 dB
    width = 2 * max(spans.size // fft_size, _FLOOR_BINS)
    if not scale > 1e-30 or size < 3 * width:
        return []
    padded = np.empty(1 << (spans.size - 1).bit_length(), np.complex64)
    np.multiply(rails.ravel(), np.float32(1 / scale), out=padded[: spans.size].view(np.float32))
    padded[spans.size :] = 0
    factor = width / 2 * math.expm1(2 * _FALSE_TONE_NATS / width)  # allows for the floor's own scatter
    if not _comes_near(padded, spans.size, width / size, factor):
        return []
    powers = np.abs(scipy.fft.fft(padded[: spans.size], size)) ** 2
    # The highest of three neighbouring medians, so that a sub-channel's edge is no line.
    n_parts = size // width
    parts = powers[: n_parts * width : 2].reshape(n_parts, -1)
    medians = np.partition(parts, width // 4, axis=1)[:, width // 4] / math.log(2)
    floors = scipy.ndimage.maximum_filter1d(medians, 3, mode="wrap")
    limits = np.maximum(factor * floors, _FAINTEST * spans.size * powers.mean()).repeat(width)
    above = np.flatnonzero(powers > np.pad(limits, (0, size - limits.size), "edge"))
    lines: list[tuple[float, float]] = []
    while above.size and len(lines) < MOST:
        peak = int(above[powers[above].argmax()])
        lines.append((peak / size, float(floors[min(peak // width, n_parts - 1)]) * scale**2))
        # Nearby, only what stands well above this line's sidelobes is another.
        bins = np.abs((above - peak + size // 2) % size - size // 2) * spans.size / size
        is_apart = powers[above] * np.maximum(bins - 1, 0) ** 2 > _SIDELOBES * powers[peak]
        above = above[is_apart | (bins > width / 2)]
    return [((place + 0.5) % 1 - 0.5, floor / spans.size / spans.shape[1] + 1e-70) for place, floor in lines]


def _comes_near(padded: Samples, n_samples: int, share: float, factor: float) -> bool:
    """Say whether a line may stand `factor` above its floor, a median over this `share` of the spectrum."""
    spectrum, fill = fft.transform(padded[None], inverse=False)[0], n_samples / padded.size
    # Two neighbours, turned to the phase between them, give a line there its full height.
    between = cmath.exp(0.5j * math.pi * fill) * (math.pi * fill / 4 / math.sin(math.pi * fill / 2))
    powers, heights = np.empty((2, spectrum.size), np.float32)
    mean = _heights(spectrum, between, powers, heights)
    least, ratio = _NEAR * _FAINTEST * n_samples * mean, _NEAR * factor / math.log(2)
    return _stands_out(powers, heights, share * spectrum.size, least, ratio)


@fast_kernel
def _highest(values: Singles) -> np.float32:
    """Return the highest magnitude. Magnitudes are in the order of their bits, whose maximum vectorises."""
    bits, most = flat(values, np.int32), np.int32(0)
    for i in range(bits.size):
        most = max(most, np.int32(bits[i] & 0x7FFFFFFF))
    return np.int32(most).view(np.float32)


@fast_kernel
def _heights(spectrum: Samples, between: complex, powers: Singles, heights: Singles) -> float:
    """Fill in each bin's power, and the higher of that and the power half a bin up. Return the mean power."""
    up, down, total = np.complex64(between), np.complex64(between.conjugate()), np.float32(0)
    above = spectrum[1:]
    for k in range(above.size):
        here, middle = spectrum[k], spectrum[k] * down + above[k] * up
        power = here.real * here.real + here.imag * here.imag
        powers[k], heights[k] = power, max(power, middle.real * middle.real + middle.imag * middle.imag)
        total += power
    powers[-1] = abs(spectrum[-1]) ** 2
    heights[-1] = max(powers[-1], abs(spectrum[-1] * down + spectrum[0] * up) ** 2)
    return float(total + powers[-1]) / spectrum.size


@fast_kernel
def _stands_out(powers: Singles, heights: Singles, width: float, least: float, ratio: float) -> bool:
    """Say whether a height exceeds `least`, and `ratio` times the median power of each nearest part."""
    n_parts = int(powers.size / width + 1e-9)
    for part in range(n_parts):
        stop = int((part + 1) * width) if part + 1 < n_parts else heights.size
        peak = _highest(heights[int(part * width) : stop])
        level, is_above = np.float32(peak / ratio), bool(peak > least)
        for step in (0, 1, -1):
            if is_above:
                other = (part + step) % n_parts
                floor, n_lower = powers[int(other * width) : int((other + 1) * width)], 0
                for k in range(floor.size):
                    n_lower += floor[k] < level
                is_above = 2 * n_lower >= floor.size
        if is_above:
            return True
    return False
