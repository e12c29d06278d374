"""Steady tones: finding them in a spectrum, following their amplitude, and making them again.

A tone is a frequency and a complex amplitude for each symbol. The amplitude is read once a symbol and
smoothed as a random walk of the likeliest strength, so a clean tone is averaged over the whole frame
and one with phase noise is followed. The first readings are blind, and the data disturb them.
`refined` reads again where the frame's content is known.

A tone between subcarriers leaks on to the pilots, and is removed down to the noise. On a data subcarrier
only the lead sees it clearly, so about -20 dB of that subcarrier's signal stays, whatever the tone's power.
Phase noise within a symbol stays too: a tone of power P and linewidth Δν leaves about P Δν / (2π Δf d²) on
a subcarrier d spacings of Δf away, which is trusted that much less. Two tones closer than one cycle a
frame, or a weak one in a strong one's skirts, are followed as one that wanders.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from swipt_phy.base.arrays import Complexes, Floats, Ints, Samples, Singles
from swipt_phy.compute.jit import fast_kernel
from swipt_phy.dsp.numerology import Numerology
from swipt_phy.receiver import spectral_lines
from swipt_phy.receiver.outliers import median
from swipt_phy.receiver.spectra import mean

_BATCHES = 3  # strong tones hide weak ones, so the spectrum is taken again without them
_LOUD_SYMBOL = 2.0  # times the median power; a louder symbol counts for less, as in a burst
_SCATTER_CAUTION = 1.5  # a variance that is taken too low makes a steady tone seem to wander
_JUMP = 16.0  # times the usual squared step: a gain step or a gap, where the amplitude starts afresh
_WALK_EVIDENCE = 5.0  # nats by which a walk must beat a steady tone
_REAL_TONE = 12.0  # variances of its estimate, which a tone's power must exceed to be kept
# A frame draws a steady tone's error only once, so it is often several times its variance.
_CAUTION = 4.0
# A tone's skirt is much the same on all far subcarriers, so they do not count as separate readings.
_SKIRT_COPIES = 60.0
_SWEEPS = 3  # over several tones, which leak into each other's readings
_LEAST_DISTINCT = 0.01  # two tones that are more alike than this err oppositely, and their sum is still right
_FAINT_TONE_NATS = 16.0  # among the few hundred frequencies near a bad subcarrier


@dataclass(frozen=True, kw_only=True, slots=True)
class Tone:
    """amplitudes[m] exp(2πj frequency n) in the middle of span m, with straight lines between."""

    frequency: float  # cycles a sample
    first: int  # sample at which span 0 begins
    span: int
    amplitudes: Complexes
    errors: Floats  # variance of each amplitude
    walks: Floats  # variance of the amplitude's change within each span

    @classmethod
    def unknown(cls, frequency: float, first: int, span: int, n_spans: int) -> "Tone":
        zeros = np.zeros(n_spans)
        amplitudes = zeros.astype(np.complex128)
        return cls(
            frequency=frequency, first=first, span=span, amplitudes=amplitudes, errors=zeros, walks=zeros
        )

    @property
    def is_dc(self) -> bool:
        """It stands for the changes in the receiver's DC, and is neither retuned nor dropped."""
        return self.frequency == 0

    @property
    def power(self) -> float:
        return float(np.mean(np.abs(self.amplitudes) ** 2))

    @property
    def is_real(self) -> bool:
        return self.is_dc or self.power > _REAL_TONE * float(np.median(self.errors))

    @property
    def middles(self) -> Floats:
        spans = np.arange(self.amplitudes.size, dtype=np.float64)
        return self.first + (self.span - 1) / 2 + self.span * spans

    def as_dc(self) -> "Tone":
        return replace(self, frequency=0.0, amplitudes=self.amplitudes * _turns(self.frequency, self.middles))

    def samples(self, count: int) -> Samples:
        """Return samples 0 to `count`, going straight on beyond the first and last span."""
        before = self.first // self.span + 2
        after = max((count - self.first) // self.span - self.amplitudes.size, 0) + 2
        knots = np.pad(self.amplitudes, (before, after), "reflect", reflect_type="odd")
        middle = self.first - before * self.span + (self.span - 1) / 2
        begin = math.ceil(middle)
        starts, within = begin + self.span * np.arange(knots.size - 1), np.arange(self.span)
        turns, wave = _turns(self.frequency, starts), _turns(self.frequency, within)
        ramp = (within + begin - middle) / self.span
        made = _outer(knots[:-1] * turns, wave) + _outer(np.diff(knots) * turns, ramp * wave)
        return made.ravel()[-begin : count - begin]

    def offsets(self, cfo: float, bins: Ints, fft_size: int) -> Floats:
        """Return how many subcarriers the tone lies above each of `bins`."""
        return fft_size * ((self.frequency - cfo - bins / fft_size + 0.5) % 1 - 0.5)

    def skirt(self, offsets: Floats) -> Floats:
        """Return the power that its wander within a symbol spreads. (...) -> (n_spans, ...)."""
        return np.multiply.outer(self.walks, 1 / (4 * np.pi**2 * (offsets**2 + 0.5)))

    def remnant(self, offsets: Floats, fft_size: int) -> Floats:
        """Return the power that subtracting it may leave. (...) -> (n_spans, ...)."""
        leak = np.abs(_dirichlet(offsets, fft_size)) ** 2
        caution = 1.0 if self.walks.all() else _CAUTION
        return np.asarray(np.multiply.outer(caution * self.errors, leak) + self.skirt(offsets))


def without(samples: Samples, tones: Sequence[Tone]) -> Samples:
    for tone in tones:
        samples = samples - tone.samples(samples.size)
    return samples


def find(samples: Samples, numerology: Numerology, first: int, n_spans: int) -> list[Tone]:
    """Return the tones in `n_spans` symbols from sample `first`, or as near as they fit. DC is no tone."""
    span = min(numerology.symbol_samples, samples.size // n_spans)
    first = min(max(first, 0), samples.size - span * n_spans)
    part = samples[first : first + span * n_spans]
    rest = (part - np.complex64(mean(part))).reshape(n_spans, span)
    tones: list[Tone] = []
    floors: list[float] = []
    for _ in range(_BATCHES):
        loudness = _loudness(rest)
        tempered = rest * (1 / loudness[:, None]).astype(np.float32) if loudness.max() > 1 else rest
        peaks = spectral_lines.find(tempered, numerology.fft_size)
        if not peaks:
            break
        for frequency, floor in peaks[: spectral_lines.MOST - len(tones)]:
            tones.append(Tone.unknown(frequency, first, span, n_spans))
            floors.append(floor)
        # Each tone leaks into the others' readings, which would pass for wander. So at first all are steady.
        for may_wander in [False] * min(2 * len(tones) - 1, _SWEEPS) + [True] * 2:
            for i, tone in enumerate(tones):
                readings = tone.amplitudes + _read(rest, tone)
                # A strong tone's sidelobes raise the floor beside it, but not its readings' scatter.
                floor = floors[i]
                if may_wander:
                    floor = min(floor, _SCATTER_CAUTION * _usual_step(readings) / 2)
                tones[i] = _followed(tone, readings, floor * loudness, 0.0 if may_wander else None)
                made = tones[i].samples(first + part.size) - tone.samples(first + part.size)
                rest -= made[first:].reshape(rest.shape)
            rest -= np.complex64(mean(rest))
            loudness = _loudness(rest) if may_wander else loudness
    return [tone for tone in tones if tone.is_real]


class Misses(NamedTuple):
    """A frame's FFTs less its known cells and its tones so far, and what else they hold."""

    grid: Samples  # (n_symbols, fft_size)
    variances: Floats  # of the noise on known cells, and of noise and data on the others
    firsts: Ints  # the sample at which each FFT window begins
    cfo: float


def refined(tones: Sequence[Tone], misses: Misses, steps: Floats, dc: complex) -> list[Tone]:
    """Fit the tones again, by weighted least squares.

    `steps` is the gain's squared relative change from each symbol to the next. Tones and DC may follow it.
    """
    fft_size, fitted = misses.grid.shape[1], list(tones)
    offsets = [tone.offsets(misses.cfo, np.arange(fft_size), fft_size) for tone in tones]
    shapes = [_dirichlet(each, fft_size) for each in offsets]
    skirts = sum(tone.skirt(each) for tone, each in zip(tones, offsets, strict=True))
    weights, rest = 1 / (misses.variances + _SKIRT_COPIES * skirts), misses.grid.astype(np.complex128)
    steps = scipy.ndimage.maximum_filter1d(steps, 3)  # a step falls within a symbol, on one side or the other
    middles = misses.firsts + (fft_size - 1) / 2
    for _ in range(min(len(tones), _SWEEPS)):
        for i, (tone, shape) in enumerate(zip(fitted, shapes, strict=True)):
            turns = _turns(tone.frequency, misses.firsts)
            information = np.einsum("mk,k->m", weights, np.abs(shape) ** 2)
            errors = np.einsum("mk,k->m", rest * weights, shape.conj()) * turns.conj() / information
            jumps = steps * (tone.power + tone.is_dc * abs(dc) ** 2)
            fitted[i] = better = _followed(tone, tone.amplitudes + errors, 1 / information, jumps)
            change = better.amplitudes * _turns(better.frequency - tone.frequency, middles) - tone.amplitudes
            rest -= np.outer(change * turns, shape)
    real = [i for i, tone in enumerate(fitted) if tone.is_real]
    if len(real) < 2:
        return [fitted[i] for i in real]
    # Tones that leak on to the same pilots, and turn alike from symbol to symbol, are less well known.
    waves = np.array([_turns(fitted[i].frequency, misses.firsts) for i in real])
    leaks = np.array([shapes[i] for i in real]) * np.sqrt(np.median(weights, axis=0))
    gram = np.einsum("ik,jk->ij", leaks.conj(), leaks) * np.einsum("im,jm->ij", waves.conj(), waves)
    gram += np.diag(_LEAST_DISTINCT * gram.diagonal())
    factors = (gram.diagonal() * np.linalg.inv(gram).diagonal()).real
    return [
        replace(fitted[i], errors=fitted[i].errors * factor) for i, factor in zip(real, factors, strict=True)
    ]


def faint_frequency(misses: Misses, subcarrier: int, n_lead: int) -> float | None:
    """Return the frequency of a tone within a subcarrier of this one, if it lasts beyond the lead.

    The spectrum is of the cells weighted by what is known of them, so the data hardly hide the tone.
    """
    fft_size, weights = misses.grid.shape[1], 1 / misses.variances
    times = misses.firsts[:, None] + np.arange(fft_size)
    size = 2 * scipy.fft.next_fast_len(int(times[-1, -1]) + 1)
    windows = scipy.fft.ifft(misses.grid * weights) * _turns(misses.cfo, np.arange(fft_size))
    reach = size // fft_size
    places = round((subcarrier / fft_size + misses.cfo) * size) + np.arange(-reach, reach + 1)
    offsets = (places / size - misses.cfo)[:, None] * fft_size - np.arange(fft_size)
    leaks = np.sinc((offsets + fft_size / 2) % fft_size - fft_size / 2) ** 2
    scores = []
    for rows in (slice(None), slice(n_lead, None)):
        samples = np.zeros(size, np.complex128)
        samples[times[rows]] = windows[rows]
        information = np.einsum("fk,k->f", leaks, weights[rows].sum(axis=0))
        scores.append(np.abs(scipy.fft.fft(samples).take(places, mode="wrap")) ** 2 / information)
    best = scores[0].argmax()
    return float((places[best] / size + 0.5) % 1 - 0.5) if scores[1][best] > _FAINT_TONE_NATS else None


def _turns(frequency: float, times: Ints | Floats) -> Complexes:
    return np.asarray(np.exp(2j * np.pi * frequency * times))


def _outer(rows: Complexes, columns: Complexes) -> Samples:
    return rows.astype(np.complex64)[:, None] * columns.astype(np.complex64)


def _dirichlet(offsets: Floats, size: int) -> Complexes:
    """Return the FFT of a unit tone, in the bins that it lies `offsets` above."""
    return np.asarray(np.sinc(offsets) / np.sinc(offsets / size) * _turns((size - 1) / (2 * size), offsets))


def _loudness(spans: Samples) -> Floats:
    powers = np.empty(len(spans))
    _energies(spans.view(np.float32), powers)
    usual = max(float(median(powers)), 1e-4 * powers.sum() / powers.size) + 1e-300
    return np.where(powers > _LOUD_SYMBOL * usual, powers / usual, 1.0)


@fast_kernel
def _energies(rows: Singles, energies: Floats) -> None:
    for row in range(energies.size):
        total = 0.0
        for i in range(rows.shape[1]):
            total += np.float64(rows[row, i]) ** 2
        energies[row] = total


def _read(spans: Samples, tone: Tone) -> Complexes:
    wave = _turns(-tone.frequency, np.arange(tone.span)).astype(np.complex64)
    starts = tone.first + tone.span * np.arange(len(spans))
    return np.asarray(np.einsum("mn,n->m", spans, wave) * _turns(-tone.frequency, starts) / tone.span)


def _usual_step(readings: Complexes) -> float:
    """Return the mean squared change from one reading to the next, by its median."""
    return float(np.median(np.abs(np.diff(readings)) ** 2)) / math.log(2) + 1e-70


def _followed(tone: Tone, readings: Complexes, variances: Floats, known: Floats | float | None) -> Tone:
    """Return the tone that best explains a reading of each span.

    `known` is the variance of the jumps known between spans, or None if the tone is to be steady.
    """
    steps = np.abs(np.diff(readings)) ** 2
    usual = np.maximum(_usual_step(readings), variances[1:] + variances[:-1])
    jumps = np.zeros(steps.size) if known is None else np.where(steps > _JUMP * usual, steps, known)
    # The frequency is fitted within each stretch between jumps, so that they do not bend it.
    stretch, weights = np.r_[0, np.cumsum(jumps > 0)], 1 / variances
    middles, totals = tone.middles, np.bincount(stretch, weights)
    times = middles - (np.bincount(stretch, weights * middles) / totals)[stretch]
    leverage, shift, reach = float(weights @ times**2) + 1e-300, 0.0, 0.25 / (tone.span * readings.size)
    for _ in range(0 if tone.is_dc else 4):
        turned = weights * readings * _turns(-shift, middles)
        sums = np.bincount(stretch, turned.real) + 1j * np.bincount(stretch, turned.imag)
        means = (sums / totals)[stretch]
        slope = (times * turned * means.conj()).imag.sum() / (weights @ np.abs(times * means) ** 2 + 1e-300)
        shift += min(max(slope / (2 * np.pi), -reach), reach)

    amplitudes, errors = np.empty(readings.size, np.complex128), np.empty(readings.size)
    readings = readings * _turns(-shift, middles)
    if known is None:
        walk, amplitudes[:], errors[:] = 0.0, weights @ readings / totals, 1 / totals
    else:
        walk = _smooth(readings, variances, jumps, amplitudes, errors)
    jumps = np.minimum(jumps, np.abs(np.diff(amplitudes)) ** 2 + errors[1:] + errors[:-1])
    return replace(
        tone,
        frequency=tone.frequency + shift,
        amplitudes=amplitudes,
        errors=errors + (not tone.is_dc) * times**2 / (2 * leverage),
        walks=walk + 2 * np.maximum(np.r_[jumps, 0], np.r_[0, jumps]),
    )


@fast_kernel
def _smooth(readings: Complexes, variances: Floats, jumps: Floats, means: Complexes, errors: Floats) -> float:
    """Fill in a random walk's posterior, for its likeliest strength; return that strength."""
    walk, lowest = 0.0, _filter(readings, variances, jumps, 0.0, means, errors) - _WALK_EVIDENCE
    trial, least = 0.0, variances[0]
    for i in range(1, readings.size):
        trial += abs(readings[i] - readings[i - 1]) ** 2 / (readings.size - 1)
        least = min(least, variances[i])
    while trial > least / readings.size**2:
        cost = _filter(readings, variances, jumps, trial, means, errors)
        if cost < lowest:
            walk, lowest = trial, cost
        trial /= 2
    _filter(readings, variances, jumps, walk, means, errors)
    for i in range(readings.size - 2, -1, -1):
        change = walk + jumps[i]
        share = errors[i] / (errors[i] + change)
        means[i] += share * (means[i + 1] - means[i])
        errors[i] = share * change + share**2 * errors[i + 1]
    return walk


@fast_kernel
def _filter(
    readings: Complexes, variances: Floats, jumps: Floats, walk: float, means: Complexes, errors: Floats
) -> float:
    """Kalman-filter the walk; return minus the log-likelihood."""
    means[0], errors[0], cost = readings[0], variances[0], 0.0
    for i in range(1, readings.size):
        prior = errors[i - 1] + walk + jumps[i - 1]
        spread, surprise = prior + variances[i], readings[i] - means[i - 1]
        means[i] = means[i - 1] + prior / spread * surprise
        errors[i] = prior / spread * variances[i]
        cost += np.log(spread) + (surprise.real**2 + surprise.imag**2) / spread
    return float(cost)
