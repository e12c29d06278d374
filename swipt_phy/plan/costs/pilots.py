"""What the pilot receiver loses against one that knows channel and phase."""

import functools
import math

import numpy as np
import scipy

from swipt_phy.base.arrays import Bools, Complexes, Floats, Ints, squared
from swipt_phy.dsp.frame import FrameLayout

# As in the `receiver` package: the channel is smoothed in segments, over the likeliest of these ranges of
# delay (in FFT lengths) and the prefix, and an image is corrected once it earns this many nats.
_SEGMENT = 48
_DELAY_RANGES = (0.0, 1 / 400, 1 / 80, 1 / 20, 1 / 8, 1 / 4, 1.0)
_IMAGE_EVIDENCE = 16.0
# Likewise, it refines no further below this share of the noise in ICI, and this many variances in DC,
_NEGLIGIBLE_LEAKAGE = 0.01
_NEGLIGIBLE_DC = 8.0
_CLOCK_PRIOR = 100e-6  # and it expects the clock to be within this offset.
PHASE_MEMORY_SYMBOLS = 2  # for which the error of tracking phase noise lasts; by trial, up to 50 Hz
_ANGLES = np.pi * (np.arange(256) + 0.5) / 256


def channel_error(
    layout: FrameLayout,
    subchannels: Ints,
    responses: Complexes,
    snrs: Floats,
    receivers: Ints,
    window_centre: float | None,
) -> tuple[Floats, Floats]:
    """Return each stream's error of the channel estimate over the noise, and its relative variance.

    `responses` is (n_streams, width). `window_centre` is the delay amid the prefix's range, or None for
    the strongest. Each range's Wiener filter counts by the chance that it explains the readings best.
    """
    n_segments, length = _segments(layout)
    fft_size = layout.numerology.fft_size
    if (abs(responses - responses[:, :1]) <= 1e-6 * abs(responses)).all():
        return np.full(len(snrs), _flat_error(layout)), np.full(len(snrs), 1 / n_segments)
    # In units of a reading's noise.
    scales = np.sqrt(snrs * layout.lead_symbols / (squared(responses).mean(axis=1) + 1e-300))
    truth = responses * scales[:, None]
    size = 16 * layout.width
    profiles = (receivers == receivers[:, None]) @ squared(scipy.fft.ifft(truth, size))
    strongest = np.fft.fftfreq(size)[profiles.argmax(axis=1)] * fft_size
    columns, strengths, modes = _filters(layout)
    strengths, modes = strengths[:, subchannels], modes[:, subchannels]
    places = layout.subcarriers[subchannels]
    centres = np.array([strongest, strongest if window_centre is None else np.full(len(snrs), window_centre)])
    centred = (truth * np.exp(2j * np.pi * centres[..., None] * places / fft_size))[..., columns]
    # From here the axes are (range, stream, segment, mode). Only the last range is the prefix's.
    by_range = centred[[0] * len(_DELAY_RANGES) + [1], :, :, None]
    powers = ((by_range.real @ modes) ** 2 + (by_range.imag @ modes) ** 2)[..., 0, :]
    mode_snrs = powers.mean(axis=-1, keepdims=True) * strengths
    shares = mode_snrs / (1 + mode_snrs)
    errors = ((1 - shares) ** 2 * powers + shares**2).sum(axis=-1)
    costs = (np.log1p(mode_snrs) - shares * (powers + 1)).sum(axis=-1)
    # Noise moves two filters' costs apart by its beat with what one of them misses, and by its own power.
    is_best, moves = costs == costs.min(axis=0), 2 * errors - (shares**2).sum(axis=-1)
    spreads = np.sqrt(1 + abs(moves - (moves * is_best).max(axis=0)))
    chances = scipy.special.ndtr((costs.min(axis=0) - costs) / spreads)
    odds = chances / (1 - chances)
    odds /= odds.sum(axis=0)
    # The strongest delay is one more real unknown for each receiver.
    errors += 0.5 / (n_segments * np.bincount(receivers)[receivers, None])
    means = (odds * errors).sum(axis=0)
    variances = (odds * (errors + (errors - means) ** 2)).sum(axis=(0, 2))
    scatters = variances / (means.sum(axis=-1) ** 2 + 1e-300)
    return means.mean(axis=-1) / (length * layout.lead_symbols), scatters


def _segments(layout: FrameLayout) -> tuple[int, int]:
    """Return how many segments a sub-channel has, and their length."""
    n_segments = math.ceil(layout.width / _SEGMENT)
    return n_segments, math.ceil(layout.width / n_segments)


@functools.lru_cache(maxsize=4)
def _filters(layout: FrameLayout) -> tuple[Ints, Floats, Floats]:
    """Return each segment's columns, and eigenvalues and vectors by (range, sub-channel, segment)."""
    n_segments, length = _segments(layout)
    firsts = np.linspace(0, layout.width - length, n_segments).round().astype(int)
    columns = firsts[:, None] + np.arange(length)
    places = layout.subcarriers[:, columns]
    shapes, shape_of = np.unique((places - places[..., :1]).reshape(-1, length), axis=0, return_inverse=True)
    ranges = np.array([*_DELAY_RANGES, 1.1 * layout.numerology.cyclic_prefix / layout.numerology.fft_size])
    correlations = np.sinc((shapes[..., None] - shapes[:, None]) * ranges[:, None, None, None])
    strengths, modes = np.linalg.eigh(correlations)
    shape_of = shape_of.reshape(places.shape[:2])
    return columns, np.maximum(strengths, 0)[:, shape_of], modes[:, shape_of]


def _flat_error(layout: FrameLayout) -> float:
    _, length = _segments(layout)
    return 1 / (length * layout.lead_symbols)


def tracking_errors(
    layout: FrameLayout,
    subcarriers: Ints,
    snrs: Floats,
    shared: Bools,
    channel: Floats,
    linewidth_bins: float,
) -> tuple[Floats, Floats]:
    """Return each stream's squared error of phase: from lines fitted through the frame, and from a walk.

    `snrs` is (n_streams, width), and `shared[k]` marks the streams whose pilots serve stream k. `channel`
    is the estimate's error over the noise. A pilot in a notch tells little, above all of the clock's drift.
    """
    numerology, n_symbols = layout.numerology, layout.n_symbols
    strengths = shared[:, :, None] * snrs[:, layout.pilot_columns] + 1e-30
    places, totals = subcarriers[:, layout.pilot_columns], strengths.sum(axis=(1, 2)) + 1e-30
    centres = (strengths * places).sum(axis=(1, 2)) / totals
    leverages = (strengths * (places - centres[:, None, None]) ** 2).sum(axis=(1, 2))
    reaches = np.average((subcarriers - centres[:, None]) ** 2, axis=1, weights=snrs + 1e-30)
    # What differs from pilot to pilot in the estimate stays all frame, and 3/4 of it passes for a drift.
    steady = np.maximum(channel - _flat_error(layout), 0)
    most_slope = _CLOCK_PRIOR * 2 * math.pi * layout.n_samples / numerology.fft_size
    slopes = 1 / (2 * leverages / (1 / n_symbols + 0.75 * steady) + 3 / most_slope**2)
    reading = 0.5 / totals
    lines = reading * (2 / n_symbols + steady) + reaches * slopes
    if not linewidth_bins:
        return lines, 0 * lines
    # A Wiener smoother on the random walk, as each FFT window averages it.
    walk = 2 * math.pi * linewidth_bins * numerology.symbol_samples / numerology.fft_size
    spectrum = walk * (0.25 / np.sin(_ANGLES / 2) ** 2 - numerology.fft_size / numerology.symbol_samples / 6)
    return lines, np.mean(spectrum / (1 + spectrum / reading[:, None]), axis=-1)


def leftovers(layout: FrameLayout, subcarriers: Ints, cfos_bins: Floats) -> Floats:
    """Return what the receiver leaves of ICI and of DC on each stream, over its noise.

    It stops refining either once that is negligible, and so leaves half of that bound on average.
    """
    # Where DC falls on no subcarrier, the frame's mean gives it exactly.
    on_dc = (np.sinc(subcarriers + cfos_bins[:, None]) ** 2).sum(axis=1)
    dc = (on_dc > _NEGLIGIBLE_LEAKAGE) * (1 + _NEGLIGIBLE_DC / 2) / 4
    return np.asarray(_NEGLIGIBLE_LEAKAGE / 2 + dc / ((layout.lead_symbols - 1) * layout.width))


def image_left(layout: FrameLayout, ratio_sums: Floats) -> Floats:
    """Return the share of an image that stays. `ratio_sums` is image over noise, summed over streams."""
    cells = layout.lead_symbols * layout.width + layout.data_symbols * layout.pilot_columns.size
    # What is steady on a subcarrier passes for its channel.
    evidence = np.maximum((cells - layout.width) * ratio_sums, 1e-30)
    found = scipy.special.ndtr(np.sqrt(2 * evidence) - math.sqrt(2 * _IMAGE_EVIDENCE))
    return np.asarray(1 - found + found / np.maximum(evidence, 1))
