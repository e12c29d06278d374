"""Steady tones: finding them in the samples, and fitting them to a demodulated frame.

Each tone's amplitude is read once a symbol, and `tone_tracking` smooths the readings. Those of `find` are
blind, and the data disturb them. `refined` reads again where the frame's content is known.

A tone between subcarriers leaks on to the pilots, and is removed down to the noise. On a data subcarrier
only the lead sees it clearly, so about -20 dB of that subcarrier's signal stays, whatever the tone's power.
Phase noise within a symbol stays too: a tone of power P and linewidth Δν leaves about P Δν / (2π Δf d²) on
a subcarrier d spacings of Δf away, whose weight falls accordingly. Two tones closer than one cycle a
frame, or a weak one in a strong one's skirts, are followed as one that wanders.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from swipt_phy.base.arrays import Complexes, Floats, Ints, Samples, Singles
from swipt_phy.compute.jit import fast_kernel
from swipt_phy.dsp.numerology import Numerology
from swipt_phy.receiver import spectral_lines
from swipt_phy.receiver.floors import TINY
from swipt_phy.receiver.outliers import median
from swipt_phy.receiver.spectra import mean
from swipt_phy.receiver.tone_tracking import Tone, dirichlet, phasors, tracked, usual_squared_step

_BATCHES = 3  # strong tones hide weak ones, so the spectrum is taken again without them
_BURST_POWER_RATIO = 2.0  # times the median power; a louder symbol counts for less, as in a burst
_VARIANCE_MARGIN = 1.5  # a variance that is taken too low makes a steady tone seem to wander
# A tone's skirt is much the same on all far subcarriers, so they do not count as separate readings.
_SKIRT_COPIES = 60.0
_WANDERING_SWEEPS = 2  # that follow the steady ones in `find`
_MIN_USUAL_SHARE = 1e-4  # of the mean power; bounds the usual power where most spans are silent
_SWEEPS = 3  # over several tones, which leak into each other's readings
_GRAM_LOADING = 0.01  # two tones that are more alike than this err oppositely, and their sum is still right
_FAINT_TONE_NATS = 16.0  # among the few hundred frequencies near a bad subcarrier


def without(samples: Samples, tones: Sequence[Tone]) -> Samples:
    for tone in tones:
        samples = samples - tone.samples(samples.size)
    return samples


def find(samples: Samples, numerology: Numerology, first: int, n_spans: int) -> list[Tone]:
    """Return the tones in `n_spans` symbols from sample `first`, or as near as they fit. DC is no tone."""
    span_samples = min(numerology.symbol_samples, samples.size // n_spans)
    first = min(max(first, 0), samples.size - span_samples * n_spans)
    excerpt = samples[first : first + span_samples * n_spans]
    residual = (excerpt - np.complex64(mean(excerpt))).reshape(n_spans, span_samples)
    tones: list[Tone] = []
    reading_variances: list[float] = []
    for _ in range(_BATCHES):
        burst_factors = _burst_factors(residual)
        weighted = residual
        if burst_factors.max() > 1:
            weighted = residual * (1 / burst_factors[:, None]).astype(np.float32)
        lines = spectral_lines.find(weighted, numerology.fft_size)
        if not lines:
            break
        for frequency, variance in lines[: spectral_lines.MAX_LINES - len(tones)]:
            tones.append(Tone.unknown(frequency, first, span_samples, n_spans))
            reading_variances.append(variance)
        # Each tone leaks into the others' readings, which would pass for wander. So at first all are steady.
        n_steady_sweeps = min(2 * len(tones) - 1, _SWEEPS)
        for _ in range(n_steady_sweeps):
            _sweep(tones, residual, reading_variances, burst_factors, may_wander=False)
        for _ in range(_WANDERING_SWEEPS):
            _sweep(tones, residual, reading_variances, burst_factors, may_wander=True)
            burst_factors = _burst_factors(residual)
    return [tone for tone in tones if tone.is_significant]


def _sweep(
    tones: list[Tone],
    residual: Samples,
    reading_variances: Sequence[float],
    burst_factors: Floats,
    *,
    may_wander: bool,
) -> None:
    """Fit each tone in turn to itself plus the `residual`, (n_spans, span_samples). Both change in place."""
    for i, tone in enumerate(tones):
        readings = tone.amplitudes + _read_amplitudes(residual, tone)
        variance = reading_variances[i]
        if may_wander:
            # A strong tone's sidelobes raise the floor beside it, but not its readings' variance.
            variance = min(variance, _VARIANCE_MARGIN * usual_squared_step(readings) / 2)
        tones[i] = tracked(tone, readings, variance * burst_factors, 0.0 if may_wander else None)
        n_samples = tone.first_sample + residual.size
        change = tones[i].samples(n_samples) - tone.samples(n_samples)
        residual -= change[tone.first_sample :].reshape(residual.shape)
    residual -= np.complex64(mean(residual))


class Residuals(NamedTuple):
    """A frame's FFTs less its known cells and its tones so far, and what else they hold."""

    grid: Samples  # (n_symbols, fft_size)
    variances: Floats  # of the noise on known cells, and of noise and data on the others
    window_starts: Ints  # the sample at which each FFT window begins
    cfo: float


def refined(
    tones: Sequence[Tone], residuals: Residuals, squared_gain_steps: Floats, dc: complex
) -> list[Tone]:
    """Fit the tones again, one at a time, by weighted least squares. Return those that are significant.

    A tone leaks into bin k by Dirichlet's kernel D[k]. With the residuals r and their inverse variances w,
    a symbol's amplitude is corrected by Σ w r D* / I, which has the variance 1 / I, where I = Σ w |D|².

    `squared_gain_steps` is the gain's squared relative change from each symbol to the next. Tones, and the
    `dc` that has been taken out already, may jump with it.
    """
    fft_size = residuals.grid.shape[1]
    offsets = [tone.offsets(residuals.cfo, np.arange(fft_size), fft_size) for tone in tones]
    kernels = [dirichlet(offset, fft_size) for offset in offsets]
    skirts = sum(tone.skirt(offset) for tone, offset in zip(tones, offsets, strict=True))
    weights = 1 / (residuals.variances + _SKIRT_COPIES * skirts)
    grid = residuals.grid.astype(np.complex128)
    # A step falls within a symbol, on one side or the other.
    squared_gain_steps = scipy.ndimage.maximum_filter1d(squared_gain_steps, 3)
    middles = residuals.window_starts + (fft_size - 1) / 2
    fitted = list(tones)
    for _ in range(min(len(tones), _SWEEPS)):
        for i, (tone, kernel) in enumerate(zip(fitted, kernels, strict=True)):
            carrier = phasors(tone.frequency, residuals.window_starts)
            information = np.einsum("mk,k->m", weights, np.abs(kernel) ** 2)
            corrections = np.einsum("mk,k->m", grid * weights, kernel.conj()) * carrier.conj() / information
            power = tone.power + abs(dc) ** 2 if tone.is_dc else tone.power
            new_tone = tracked(
                tone, tone.amplitudes + corrections, 1 / information, squared_gain_steps * power
            )
            change = (
                new_tone.amplitudes * phasors(new_tone.frequency - tone.frequency, middles) - tone.amplitudes
            )
            grid -= np.outer(change * carrier, kernel)
            fitted[i] = new_tone

    kept = [i for i, tone in enumerate(fitted) if tone.is_significant]
    significant = [fitted[i] for i in kept]
    if len(significant) < 2:
        return significant
    carriers = np.array([phasors(tone.frequency, residuals.window_starts) for tone in significant])
    whitened_kernels = np.array([kernels[i] for i in kept]) * np.sqrt(np.median(weights, axis=0))
    factors = _variance_inflation(whitened_kernels, carriers)
    return [
        replace(tone, error_variances=tone.error_variances * factor)
        for tone, factor in zip(significant, factors, strict=True)
    ]


def _variance_inflation(kernels: Complexes, carriers: Complexes) -> Floats:
    """Return G_ii (G⁻¹)_ii, by which fitting the tones together raises each one's variance.

    Tones that leak on to the same pilots, and turn alike from symbol to symbol, are less well known.
    G is their Gram matrix over the bins of `kernels` and the symbols of `carriers`, which have a row each.
    """
    gram = np.einsum("ik,jk->ij", kernels.conj(), kernels) * np.einsum("im,jm->ij", carriers.conj(), carriers)
    gram += np.diag(_GRAM_LOADING * gram.diagonal())
    return np.asarray((gram.diagonal() * np.linalg.inv(gram).diagonal()).real)


def faint_frequency(residuals: Residuals, subcarrier: int, n_lead: int) -> float | None:
    """Return the frequency of a tone within a subcarrier of this one, if it lasts beyond the lead.

    A frequency's log-likelihood is |Σ w r D*|² / Σ w |D|², over all cells as in `refined`. One long FFT
    of the weighted windows gives the numerator for all. The weights keep the data from hiding the tone.
    """
    fft_size = residuals.grid.shape[1]
    weights = 1 / residuals.variances
    times = residuals.window_starts[:, None] + np.arange(fft_size)
    size = 2 * scipy.fft.next_fast_len(int(times[-1, -1]) + 1)
    windows = scipy.fft.ifft(residuals.grid * weights) * phasors(residuals.cfo, np.arange(fft_size))
    bins_per_subcarrier = size // fft_size
    trial_bins = round((subcarrier / fft_size + residuals.cfo) * size) + np.arange(
        -bins_per_subcarrier, bins_per_subcarrier + 1
    )
    offsets = (trial_bins / size - residuals.cfo)[:, None] * fft_size - np.arange(fft_size)
    leakage = np.sinc((offsets + fft_size / 2) % fft_size - fft_size / 2) ** 2
    scores = []
    for rows in (slice(None), slice(n_lead, None)):
        samples = np.zeros(size, np.complex128)
        samples[times[rows]] = windows[rows]
        information = np.einsum("fk,k->f", leakage, weights[rows].sum(axis=0))
        scores.append(np.abs(scipy.fft.fft(samples).take(trial_bins, mode="wrap")) ** 2 / information)
    whole_frame_scores, data_scores = scores
    best = whole_frame_scores.argmax()
    if data_scores[best] > _FAINT_TONE_NATS:
        return float((trial_bins[best] / size + 0.5) % 1 - 0.5)
    return None


def _burst_factors(spans: Samples) -> Floats:
    """Return each span's power over the usual where that shows a burst, and otherwise 1."""
    powers = np.empty(len(spans))
    _energies(spans.view(np.float32), powers)
    usual = max(float(median(powers)), _MIN_USUAL_SHARE * powers.sum() / powers.size) + TINY
    return np.where(powers > _BURST_POWER_RATIO * usual, powers / usual, 1.0)


@fast_kernel
def _energies(rows: Singles, energies: Floats) -> None:
    for row in range(energies.size):
        total = 0.0
        for i in range(rows.shape[1]):
            total += np.float64(rows[row, i]) ** 2
        energies[row] = total


def _read_amplitudes(spans: Samples, tone: Tone) -> Complexes:
    """Return each span's mean of x[n] exp(−2πj frequency n)."""
    carrier = phasors(-tone.frequency, np.arange(tone.span_samples)).astype(np.complex64)
    starts = tone.first_sample + tone.span_samples * np.arange(len(spans))
    return np.asarray(
        np.einsum("mn,n->m", spans, carrier) * phasors(-tone.frequency, starts) / tone.span_samples
    )
