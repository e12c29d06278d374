"""The search for a preamble over time and carrier offset.

Each sub-channel has its own matched filter, so their gains and phases need not be related. Its
output is summed over the prefix's span of delays and divided by the power in the sub-channel's band.
Noise, tones and data all give about the same score then, whatever their level.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from swipt_phy.base.arrays import Ints, Samples, Singles
from swipt_phy.compute.jit import fast_kernel
from swipt_phy.dsp import fft, ofdm
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.receiver.spectra import mean

MAX_CFO_HZ = 300e3  # two crystals 50 ppm apart, at 6 GHz
_CFO_STEP_CYCLES = 0.6  # over the preamble; the worst offset between two steps loses 1.3 dB
_FALSE_CANDIDATE_CHANCE = 3e-6  # in each cell of time and offset; the header then rejects it
_SPAN_PREAMBLES = 8  # in one FFT; spans overlap by a preamble, so an eighth of the work is repeated
_GLANCE_PREAMBLES = 3
_RIVALS = 4  # peaks within a preamble of each other that are tried, in case the highest is false


@dataclass(frozen=True, slots=True)
class Candidate:
    start: float  # within about half a prefix
    cfo: float  # cycles a sample


class PreambleSearch:
    """A `glance` offers only the best of a few starts. Its span is short and its FFTs are native."""

    def __init__(self, layout: FrameLayout, active: Ints, centre_hz: float, *, glance: bool = False) -> None:
        numerology = layout.numerology
        self._length = layout.preamble_symbols * numerology.symbol_samples
        self._fft_size, self._is_glance = numerology.fft_size, glance
        preamble_ffts = self._length / self._fft_size
        n_preambles = _GLANCE_PREAMBLES if glance else _SPAN_PREAMBLES
        self._zoom = 1 << math.ceil(math.log2(min(n_preambles * preamble_ffts, preamble_ffts + 16)))
        self._span = self._zoom * self._fft_size
        n_bins = self._zoom * (layout.width + 1)
        self._n_outputs = (
            1 << (n_bins.bit_length() - 1) if glance else int(scipy.fft.next_fast_len(n_bins, real=True))
        )
        self._stride = self._span / self._n_outputs
        centres = layout.subcarriers[active].mean(axis=1, keepdims=True)
        bands = np.round(centres * self._zoom).astype(np.int64) + ofdm.signed_bins(self._n_outputs)

        n_fractions = math.ceil(preamble_ffts / _CFO_STEP_CYCLES)
        self._fractions = (np.arange(n_fractions) + 0.5) / n_fractions - 0.5
        reach = min(math.ceil(MAX_CFO_HZ / numerology.spacing_hz - 0.5), self._fft_size // 2)
        centre = centre_hz / numerology.spacing_hz
        self._shifts = range(math.floor(centre) - reach, math.ceil(centre) + reach + 1)
        self._layout, self._active, self._bands = layout, active, bands % self._span

        # Under noise a sum over n delays is gamma-distributed, which gives both thresholds: one for the
        # best sub-channel alone, in case the others never arrive, and one for all together.
        self._n_delays = 1 + math.ceil(0.75 * numerology.cyclic_prefix / self._stride)
        self._one_threshold = float(
            scipy.special.gammainccinv(self._n_delays, _FALSE_CANDIDATE_CHANCE / active.size)
        )
        self._all_threshold = float(
            scipy.special.gammainccinv(self._n_delays * active.size, _FALSE_CANDIDATE_CHANCE)
        )
        self._margin = math.ceil((self._n_delays + 1) * self._stride)
        self._step = self._span - self._length - 2 * self._margin

    def batch(self, least: int) -> int:
        """Return a number of starts, `least` or a few more, that `candidates` covers without waste."""
        return math.ceil((least + self._margin) / self._step) * self._step - self._margin

    @functools.cached_property
    def _filters(self) -> Samples:
        """Most frames are found at a glance, and then the long search never needs its own."""
        return np.stack([self._design(*each) for each in zip(self._active, self._bands, strict=True)])

    def _design(self, subchannel: int, band: Ints) -> Samples:
        """Return a unit-energy matched filter for each fraction, then a plain band-pass."""
        layout = self._layout
        grid = np.zeros((layout.preamble_symbols, self._fft_size), np.complex64)
        grid[:, layout.subcarriers[subchannel]] = layout.lead_pattern[subchannel, : layout.preamble_symbols]
        preamble = ofdm.modulate(grid, layout.numerology.cyclic_prefix)
        turns = np.outer(self._fractions, np.arange(self._length)) / self._fft_size
        spectra = scipy.fft.fft(preamble * np.exp(2j * np.pi * turns), self._span)
        filters = np.vstack([spectra.take(band, axis=1, mode="wrap").conj(), np.ones(band.size)])
        # The FFT's length rounds the band up, into a neighbour that may be far stronger.
        frequencies = ofdm.signed_bins(self._span)[band] / self._zoom  # in subcarriers
        lowest, highest = layout.subcarriers[subchannel, [0, -1]]
        filters *= (frequencies >= lowest) & (frequencies <= highest)
        return np.asarray(filters / np.linalg.norm(filters, axis=1, keepdims=True), np.complex64)

    def candidates(self, samples: Samples, first: int, last: int) -> Iterator[Candidate]:
        """Yield likely starts from about `first` to `last`, earliest first. Work is done on demand."""
        for origin in range(first - self._margin, last + 1, self._step):
            n_starts = math.ceil(min(self._step, last + 1 - origin) / self._stride)
            scores, offsets = self._scores(samples, origin, n_starts)
            best = int(scores.argmax())
            for peak in [best] if self._is_glance and scores[best] > 1 else self._peaks(scores):
                start = origin + (peak + (self._n_delays - 1) / 2) * self._stride
                shift, fraction = divmod(int(offsets[peak]), self._fractions.size)
                yield Candidate(start, (self._shifts[shift] + self._fractions[fraction]) / self._fft_size)

    def _scores(self, samples: Samples, origin: int, n_starts: int) -> tuple[Singles, Ints]:
        """Return each start's best score, where 1 is the threshold, and the offset that gave it."""
        scores, offsets = np.zeros(n_starts, np.float32), np.zeros(n_starts, np.int64)
        piece = samples[max(origin, 0) : origin + self._span]
        span = np.zeros(self._span, np.complex128)
        span[max(-origin, 0) :][: piece.size] = piece - np.complex128(mean(piece))
        level = math.sqrt(np.vdot(span, span).real)
        if not 0 < level < np.inf:
            return scores, offsets
        spectrum = fft.transform((span[None] * (self._span / level)).astype(np.complex64), inverse=False)[0]
        # The power is taken over all that any delay's filter sees. Otherwise silence just before a
        # frame would divide that frame's first samples, and outscore its preamble.
        n_power = round(self._length / self._stride) + self._n_delays
        limits, products = (self._one_threshold, self._all_threshold), np.empty_like(self._filters)
        for index, shift in enumerate(self._shifts):
            _filter_bands(spectrum, shift * self._zoom % self._span, self._bands, self._filters, products)
            outputs = fft.transform(products.reshape(-1, self._n_outputs), inverse=True).reshape(
                products.shape
            )
            _keep_best(outputs, self._n_delays, n_power, limits, index, scores, offsets)
        return scores, offsets

    def _peaks(self, scores: Singles) -> Iterator[int]:
        """Yield the peaks above threshold: group by group in order of time, and in each the highest first."""
        reach, groups = round(self._length / self._stride), []
        while scores[highest := int(scores.argmax())] > 1:
            first, group = max(highest - reach, 0), list[int]()
            near = scores[first : highest + reach]
            while len(group) < _RIVALS and near[peak := int(near.argmax())] > 1:
                group.append(first + peak)
                near[max(peak - self._n_delays, 0) : peak + self._n_delays + 1] = 0
            near[:] = 0
            groups.append(group)
        for group in sorted(groups):
            yield from group


@fast_kernel
def _filter_bands(spectrum: Samples, shift: int, bands: Ints, filters: Samples, products: Samples) -> None:
    """Multiply each sub-channel's band, `shift` bins up and wrapped round, by each of its filters."""
    band = np.empty(bands.shape[1], np.complex64)
    for subchannel in range(bands.shape[0]):
        for i in range(band.size):
            band[i] = spectrum[bands[subchannel, i] + shift - spectrum.size]
        for row in range(filters.shape[1]):
            gains, product = filters[subchannel, row], products[subchannel, row]
            for i in range(band.size):
                product[i] = gains[i] * band[i]


@fast_kernel
def _keep_best(
    outputs: Samples,
    n_delays: int,
    n_power: int,
    thresholds: tuple[float, float],
    shift_index: int,
    scores: Singles,
    offsets: Ints,
) -> None:
    """Raise `scores` to what `outputs` (n_subchannels, n_fractions + 1, n_outputs) give."""
    n_fractions, n_starts = outputs.shape[1] - 1, scores.size
    total = np.zeros((n_fractions, n_starts), np.float32)
    highest = np.zeros((n_fractions, n_starts), np.float32)
    running = np.zeros(n_starts + n_power + 1)
    scale = np.empty(n_starts, np.float32)
    power = np.empty(n_starts + n_delays, np.float32)
    energy = np.empty(n_starts, np.float32)
    for subchannel in range(outputs.shape[0]):
        band = outputs[subchannel, n_fractions]
        so_far = 0.0
        for t in range(min(n_starts + n_power, band.size)):
            so_far += band[t].real * band[t].real + band[t].imag * band[t].imag
            running[t + 1] = so_far
        ahead = running[n_power:]
        for t in range(n_starts):
            # The floor keeps rounding errors in digital silence from scoring.
            scale[t] = np.float32(n_power) / np.float32(ahead[t] - running[t] + 1e-10 * n_power)
        for fraction in range(n_fractions):
            matched = outputs[subchannel, fraction]
            for t in range(n_starts + n_delays):
                power[t] = matched[t].real * matched[t].real + matched[t].imag * matched[t].imag
            for t in range(n_starts):
                energy[t] = power[t]
            for delay in range(1, n_delays):
                later = power[delay:]
                for t in range(n_starts):
                    energy[t] += later[t]
            sums, peaks = total[fraction], highest[fraction]
            for t in range(n_starts):
                score = energy[t] * scale[t]
                sums[t] += score
                peaks[t] = score if score > peaks[t] else peaks[t]
    per_one, per_all = np.float32(1 / thresholds[0]), np.float32(1 / thresholds[1])
    for fraction in range(n_fractions):
        for t in range(n_starts):
            score = max(highest[fraction, t] * per_one, total[fraction, t] * per_all)
            if score > scores[t]:
                scores[t] = score
                offsets[t] = shift_index * n_fractions + fraction
