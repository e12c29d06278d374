"""The search for a preamble over time and carrier offset.

Each sub-channel has its own matched filter, so their gains and phases need not be related. Its score is

    Σ |the filter's output|² over the prefix's span of delays / the mean power in the sub-channel's band.

Noise, tones and data all give about the same score then, whatever their level.

The filters run by fast convolution. A span of samples is transformed once. Each sub-channel's band of that
spectrum is multiplied by the filter, and a short inverse FFT gives the output at every `stride` samples.
A carrier offset is tried as whole subcarriers, which shift the spectrum, plus a fraction, which has a
filter of its own.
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
_QUICK_SPAN_PREAMBLES = 3
_MAX_EXTRA_FFTS = 16  # a span need not exceed the preamble by more FFT lengths than this
_DELAY_SPAN_PREFIXES = 0.75  # the delays over which a score is summed
_SILENCE_POWER = 1e-10  # of the span's; this floor keeps rounding errors in digital silence from scoring
_PEAKS_PER_GROUP = 4  # peaks within a preamble of each other that are tried, in case the highest is false


@dataclass(frozen=True, slots=True)
class Candidate:
    start: float  # within about half a prefix
    cfo: float  # cycles a sample


class PreambleSearch:
    """Searches the `active` sub-channels, at carrier offsets within `MAX_CFO_HZ` of `centre_hz`.

    A `quick` search offers only the best of a few starts. Its span is short and its FFTs are powers of two.
    """

    def __init__(self, layout: FrameLayout, active: Ints, centre_hz: float, *, quick: bool = False) -> None:
        numerology = layout.numerology
        self._preamble_samples = layout.preamble_symbols * numerology.symbol_samples
        self._fft_size = numerology.fft_size
        self._is_quick = quick
        preamble_ffts = self._preamble_samples / self._fft_size
        n_preambles = _QUICK_SPAN_PREAMBLES if quick else _SPAN_PREAMBLES
        span_ffts = min(n_preambles * preamble_ffts, preamble_ffts + _MAX_EXTRA_FFTS)
        self._bins_per_subcarrier = 1 << math.ceil(math.log2(span_ffts))
        self._span_samples = self._bins_per_subcarrier * self._fft_size
        n_bins = self._bins_per_subcarrier * (layout.width + 1)
        if quick:
            self._n_outputs = 1 << (n_bins.bit_length() - 1)  # the power of two at or below
        else:
            self._n_outputs = int(scipy.fft.next_fast_len(n_bins, real=True))
        self._stride = self._span_samples / self._n_outputs
        centres = layout.subcarriers[active].mean(axis=1, keepdims=True)
        bands = np.round(centres * self._bins_per_subcarrier).astype(np.int64) + ofdm.signed_bins(
            self._n_outputs
        )

        # The carrier offsets tried, in subcarriers: every shift plus every fraction.
        n_fractions = math.ceil(preamble_ffts / _CFO_STEP_CYCLES)
        self._fractions = (np.arange(n_fractions) + 0.5) / n_fractions - 0.5
        max_shift = min(math.ceil(MAX_CFO_HZ / numerology.spacing_hz - 0.5), self._fft_size // 2)
        centre = centre_hz / numerology.spacing_hz
        self._shifts = range(math.floor(centre) - max_shift, math.ceil(centre) + max_shift + 1)
        self._layout = layout
        self._active = active
        self._bands = bands % self._span_samples

        # Under noise a sum over n delays is gamma-distributed, which gives both thresholds: one for the
        # best sub-channel alone, in case the others never arrive, and one for all together.
        self._n_delays = 1 + math.ceil(_DELAY_SPAN_PREFIXES * numerology.cyclic_prefix / self._stride)
        self._one_threshold = float(
            scipy.special.gammainccinv(self._n_delays, _FALSE_CANDIDATE_CHANCE / active.size)
        )
        self._all_threshold = float(
            scipy.special.gammainccinv(self._n_delays * active.size, _FALSE_CANDIDATE_CHANCE)
        )
        self._margin = math.ceil((self._n_delays + 1) * self._stride)
        self._hop_samples = self._span_samples - self._preamble_samples - 2 * self._margin

    def batch(self, min_starts: int) -> int:
        """Return a number of starts, `min_starts` or a few more, that `candidates` covers without waste."""
        return math.ceil((min_starts + self._margin) / self._hop_samples) * self._hop_samples - self._margin

    @functools.cached_property
    def _filters(self) -> Samples:
        """(n_subchannels, n_fractions + 1, n_outputs). Made on demand, as the quick search often suffices."""
        pairs = zip(self._active, self._bands, strict=True)
        return np.stack([self._design_filters(subchannel, band) for subchannel, band in pairs])

    def _design_filters(self, subchannel: int, band: Ints) -> Samples:
        """Return a unit-energy matched filter for each fraction, then a plain band-pass."""
        layout = self._layout
        grid = np.zeros((layout.preamble_symbols, self._fft_size), np.complex64)
        grid[:, layout.subcarriers[subchannel]] = layout.lead_pattern[subchannel, : layout.preamble_symbols]
        preamble = ofdm.modulate(grid, layout.numerology.cyclic_prefix)
        cycles = np.outer(self._fractions, np.arange(self._preamble_samples)) / self._fft_size
        spectra = scipy.fft.fft(preamble * np.exp(2j * np.pi * cycles), self._span_samples)
        filters = np.vstack([spectra.take(band, axis=1, mode="wrap").conj(), np.ones(band.size)])
        # The FFT's length rounds the band up, into a neighbour that may be far stronger.
        frequencies = ofdm.signed_bins(self._span_samples)[band] / self._bins_per_subcarrier  # in subcarriers
        lowest, highest = layout.subcarriers[subchannel, [0, -1]]
        filters *= (frequencies >= lowest) & (frequencies <= highest)
        return np.asarray(filters / np.linalg.norm(filters, axis=1, keepdims=True), np.complex64)

    def candidates(self, samples: Samples, first: int, last: int) -> Iterator[Candidate]:
        """Yield likely starts from about `first` to `last`, earliest first. Work is done on demand."""
        for origin in range(first - self._margin, last + 1, self._hop_samples):
            n_starts = math.ceil(min(self._hop_samples, last + 1 - origin) / self._stride)
            scores, offsets = self._scores(samples, origin, n_starts)
            best = int(scores.argmax())
            peaks = [best] if self._is_quick and scores[best] > 1 else self._peaks(scores)
            for peak in peaks:
                start = origin + (peak + (self._n_delays - 1) / 2) * self._stride
                shift, fraction = divmod(int(offsets[peak]), self._fractions.size)
                yield Candidate(start, (self._shifts[shift] + self._fractions[fraction]) / self._fft_size)

    def _scores(self, samples: Samples, origin: int, n_starts: int) -> tuple[Singles, Ints]:
        """Return each start's best score, where 1 is the threshold, and the carrier offset that gave it.

        An offset is numbered as its shift's index × n_fractions + its fraction's index.
        """
        scores = np.zeros(n_starts, np.float32)
        offsets = np.zeros(n_starts, np.int64)
        piece = samples[max(origin, 0) : origin + self._span_samples]
        span = np.zeros(self._span_samples, np.complex128)
        n_zeros = max(-origin, 0)  # ahead of the first sample
        span[n_zeros : n_zeros + piece.size] = piece - np.complex128(mean(piece))
        norm = math.sqrt(np.vdot(span, span).real)
        if not 0 < norm < np.inf:
            return scores, offsets
        spectrum = fft.transform(
            (span[None] * (self._span_samples / norm)).astype(np.complex64), inverse=False
        )[0]
        # The power is taken over all that any delay's filter sees. Otherwise silence just before a
        # frame would divide that frame's first samples, and outscore its preamble.
        n_power = round(self._preamble_samples / self._stride) + self._n_delays
        thresholds = (self._one_threshold, self._all_threshold)
        products = np.empty_like(self._filters)
        for index, shift in enumerate(self._shifts):
            _filter_bands(
                spectrum,
                shift * self._bins_per_subcarrier % self._span_samples,
                self._bands,
                self._filters,
                products,
            )
            outputs = fft.transform(products.reshape(-1, self._n_outputs), inverse=True)
            outputs = outputs.reshape(products.shape)
            _keep_best(outputs, self._n_delays, n_power, thresholds, index, scores, offsets)
        return scores, offsets

    def _peaks(self, scores: Singles) -> Iterator[int]:
        """Yield the peaks above threshold: group by group in order of time, and in each the highest first.

        A group lies within a preamble of its highest peak. `scores` are zeroed as they are used.
        """
        reach = round(self._preamble_samples / self._stride)
        groups = []
        while scores.max() > 1:
            highest = int(scores.argmax())
            first = max(highest - reach, 0)
            neighbourhood = scores[first : highest + reach]
            group: list[int] = []
            while len(group) < _PEAKS_PER_GROUP and neighbourhood.max() > 1:
                peak = int(neighbourhood.argmax())
                group.append(first + peak)
                neighbourhood[max(peak - self._n_delays, 0) : peak + self._n_delays + 1] = 0
            neighbourhood[:] = 0
            groups.append(group)
        for group in sorted(groups):
            yield from group


@fast_kernel
def _filter_bands(spectrum: Samples, shift: int, bands: Ints, filters: Samples, products: Samples) -> None:
    """Multiply each sub-channel's band, `shift` bins up and wrapped round, by each of its filters."""
    band = np.empty(bands.shape[1], np.complex64)
    for subchannel in range(bands.shape[0]):
        for i in range(band.size):
            band[i] = spectrum[bands[subchannel, i] + shift - spectrum.size]  # a negative index wraps
        for row in range(filters.shape[1]):
            gains = filters[subchannel, row]
            product = products[subchannel, row]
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
    """Raise `scores` to what one shift's `outputs` give, and note in `offsets` where it did.

    `outputs` is (n_subchannels, n_fractions + 1, n_outputs), with the band-pass last. A sub-channel's score
    sums `n_delays` matched outputs, over the mean power of `n_power` band-pass outputs. A start gets the
    higher of the best sub-channel's over `thresholds[0]`, and the sum of all over `thresholds[1]`.
    """
    n_fractions = outputs.shape[1] - 1
    n_starts = scores.size
    summed_scores = np.zeros((n_fractions, n_starts), np.float32)
    highest_scores = np.zeros((n_fractions, n_starts), np.float32)
    cumulative_power = np.zeros(n_starts + n_power + 1)
    inverse_band_power = np.empty(n_starts, np.float32)
    power = np.empty(n_starts + n_delays, np.float32)
    energy = np.empty(n_starts, np.float32)
    for subchannel in range(outputs.shape[0]):
        band = outputs[subchannel, n_fractions]
        band_energy = 0.0
        for t in range(min(n_starts + n_power, band.size)):
            band_energy += band[t].real * band[t].real + band[t].imag * band[t].imag
            cumulative_power[t + 1] = band_energy
        cumulative_ahead = cumulative_power[n_power:]
        for t in range(n_starts):
            inverse_band_power[t] = np.float32(n_power) / np.float32(
                cumulative_ahead[t] - cumulative_power[t] + _SILENCE_POWER * n_power
            )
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
            sums = summed_scores[fraction]
            peaks = highest_scores[fraction]
            for t in range(n_starts):
                score = energy[t] * inverse_band_power[t]
                sums[t] += score
                peaks[t] = score if score > peaks[t] else peaks[t]
    one_scale = np.float32(1 / thresholds[0])
    all_scale = np.float32(1 / thresholds[1])
    for fraction in range(n_fractions):
        for t in range(n_starts):
            score = max(highest_scores[fraction, t] * one_scale, summed_scores[fraction, t] * all_scale)
            if score > scores[t]:
                scores[t] = score
                offsets[t] = shift_index * n_fractions + fraction
