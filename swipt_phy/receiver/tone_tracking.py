"""One tone: a frequency and a complex amplitude for each span of samples, and its fit to noisy readings.

The amplitude is smoothed as a random walk of the likeliest variance, so a clean tone is averaged over the
whole frame and one with phase noise is followed. Frequencies are in cycles a sample.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Ints, Samples
from swipt_phy.compute.jit import fast_kernel
from swipt_phy.receiver.floors import POWER_FLOOR, TINY
from swipt_phy.receiver.outliers import EXPONENTIAL_MEDIAN

_FREQUENCY_STEPS = 4  # of Gauss–Newton, in each fit
_JUMP_RATIO = 16.0  # times the usual squared step: a gain step or a gap, where the amplitude starts afresh
_WALK_EVIDENCE_NATS = 5.0  # nats by which a walk must beat a steady tone
_SIGNIFICANT_VARIANCES = 12.0  # variances of its estimate, which a tone's power must exceed to be kept
# A frame draws a steady tone's error only once, so it is often several times its variance.
_STEADY_ERROR_MARGIN = 4.0


@dataclass(frozen=True, kw_only=True, slots=True)
class Tone:
    """amplitudes[m] exp(2πj frequency n) in the middle of span m, with straight lines between."""

    frequency: float  # cycles a sample
    first_sample: int  # at which span 0 begins
    span_samples: int  # about a symbol
    amplitudes: Complexes  # (n_spans,)
    error_variances: Floats  # of each amplitude's estimate
    walk_variances: Floats  # of the amplitude's change within each span

    @classmethod
    def unknown(cls, frequency: float, first_sample: int, span_samples: int, n_spans: int) -> "Tone":
        """Return a tone of this frequency whose amplitudes are still 0."""
        zeros = np.zeros(n_spans)
        amplitudes = zeros.astype(np.complex128)
        return cls(
            frequency=frequency,
            first_sample=first_sample,
            span_samples=span_samples,
            amplitudes=amplitudes,
            error_variances=zeros,
            walk_variances=zeros,
        )

    @property
    def is_dc(self) -> bool:
        """It stands for the changes in the receiver's DC, and is neither retuned nor dropped."""
        return self.frequency == 0

    @property
    def power(self) -> float:
        return float(np.mean(np.abs(self.amplitudes) ** 2))

    @property
    def is_significant(self) -> bool:
        return self.is_dc or self.power > _SIGNIFICANT_VARIANCES * float(np.median(self.error_variances))

    @property
    def middles(self) -> Floats:
        """The sample in the middle of each span."""
        spans = np.arange(self.amplitudes.size, dtype=np.float64)
        return self.first_sample + (self.span_samples - 1) / 2 + self.span_samples * spans

    def as_dc(self) -> "Tone":
        """Return a tone of frequency 0 with the same value in the middle of each span."""
        return replace(
            self, frequency=0.0, amplitudes=self.amplitudes * phasors(self.frequency, self.middles)
        )

    def samples(self, count: int) -> Samples:
        """Return samples 0 to `count`, going straight on beyond the first and last span.

        From each knot a[m] to the next, the tone is (a[m] + (a[m + 1] − a[m]) × ramp) × carrier.
        """
        n_before = self.first_sample // self.span_samples + 2
        n_after = max((count - self.first_sample) // self.span_samples - self.amplitudes.size, 0) + 2
        knots = np.pad(self.amplitudes, (n_before, n_after), "reflect", reflect_type="odd")
        first_knot = self.first_sample - n_before * self.span_samples + (self.span_samples - 1) / 2
        begin = math.ceil(first_knot)
        starts = begin + self.span_samples * np.arange(knots.size - 1)
        times = np.arange(self.span_samples)
        start_phasors = phasors(self.frequency, starts)
        carrier = phasors(self.frequency, times)
        ramp = (times + begin - first_knot) / self.span_samples
        rows = _outer(knots[:-1] * start_phasors, carrier) + _outer(
            np.diff(knots) * start_phasors, ramp * carrier
        )
        return rows.ravel()[-begin : count - begin]

    def offsets(self, cfo: float, bins: Ints, fft_size: int) -> Floats:
        """Return how many subcarriers the tone lies above each of `bins`."""
        return fft_size * ((self.frequency - cfo - bins / fft_size + 0.5) % 1 - 0.5)

    def skirt(self, offsets: Floats) -> Floats:
        """Return the power that its phase noise within a symbol spreads. (...) -> (n_spans, ...).

        A walk of variance q in a symbol puts q / (4π² d²) on a bin d away; the 1/2 bounds that near the tone.
        """
        return np.multiply.outer(self.walk_variances, 1 / (4 * np.pi**2 * (offsets**2 + 0.5)))

    def residual_power(self, offsets: Floats, fft_size: int) -> Floats:
        """Return the power that subtracting it may leave, on bins at these offsets. (...) -> (n_spans, ...).

        That is the amplitude's error, leaked by the FFT window, plus the skirt.
        """
        leakage = np.abs(dirichlet(offsets, fft_size)) ** 2
        margin = 1.0 if self.walk_variances.all() else _STEADY_ERROR_MARGIN
        return np.asarray(np.multiply.outer(margin * self.error_variances, leakage) + self.skirt(offsets))


def phasors(frequency: float, times: Ints | Floats) -> Complexes:
    """Return exp(2πj frequency t)."""
    return np.asarray(np.exp(2j * np.pi * frequency * times))


def _outer(rows: Complexes, columns: Complexes) -> Samples:
    """Return the outer product, in single precision."""
    return rows.astype(np.complex64)[:, None] * columns.astype(np.complex64)


def dirichlet(offsets: Floats, size: int) -> Complexes:
    """Return the FFT of a unit tone, in the bins that it lies `offsets` above."""
    return np.asarray(np.sinc(offsets) / np.sinc(offsets / size) * phasors((size - 1) / (2 * size), offsets))


def usual_squared_step(readings: Complexes) -> float:
    """Return the mean squared change from one reading to the next, by its median."""
    return float(np.median(np.abs(np.diff(readings)) ** 2)) / EXPONENTIAL_MEDIAN + POWER_FLOOR


def tracked(tone: Tone, readings: Complexes, variances: Floats, known_jumps: Floats | float | None) -> Tone:
    """Return the tone that best explains a reading of each span's amplitude, given their `variances`.

    `known_jumps` is the variance of the jumps expected between spans, or None if the tone is to be steady.
    """
    squared_steps = np.abs(np.diff(readings)) ** 2
    jumps = np.zeros(squared_steps.size)
    if known_jumps is not None:
        usual = np.maximum(usual_squared_step(readings), variances[1:] + variances[:-1])
        jumps = np.where(squared_steps > _JUMP_RATIO * usual, squared_steps, known_jumps)

    # The frequency is fitted within each segment between jumps, so that they do not bend it.
    segments = np.r_[0, np.cumsum(jumps > 0)]
    weights = 1 / variances
    middles = tone.middles
    segment_weights = np.bincount(segments, weights)
    times = middles - (np.bincount(segments, weights * middles) / segment_weights)[segments]
    shift = 0.0 if tone.is_dc else _frequency_error(tone, readings, weights, segments, times)
    readings = readings * phasors(-shift, middles)

    amplitudes = np.empty(readings.size, np.complex128)
    error_variances = np.empty(readings.size)
    if known_jumps is None:
        walk_variance = 0.0
        amplitudes[:] = weights @ readings / segment_weights
        error_variances[:] = 1 / segment_weights
    else:
        walk_variance = _smooth(readings, variances, jumps, amplitudes, error_variances)

    # A jump is no larger than the smoothed amplitudes allow, and may fall in the span on either side.
    jumps = np.minimum(jumps, np.abs(np.diff(amplitudes)) ** 2 + error_variances[1:] + error_variances[:-1])
    span_jumps = np.maximum(np.r_[jumps, 0], np.r_[0, jumps])
    if not tone.is_dc:
        # The frequency's error adds t² / (2 Σ w t²), at the time t from the segment's centre.
        error_variances += times**2 / (2 * (float(weights @ times**2) + TINY))
    return replace(
        tone,
        frequency=tone.frequency + shift,
        amplitudes=amplitudes,
        error_variances=error_variances,
        walk_variances=walk_variance + 2 * span_jumps,
    )


def _frequency_error(
    tone: Tone, readings: Complexes, weights: Floats, segments: Ints, times: Floats
) -> float:
    """Return the frequency at which the readings y still turn, in cycles a sample, by Gauss–Newton steps.

    With each segment's weighted mean a, and the times t from its centre, a step is
    Σ w t Im(y a*) / Σ w t² |a|² radians a sample. It is limited to a quarter cycle over all spans.
    """
    middles = tone.middles
    segment_weights = np.bincount(segments, weights)
    max_step = 0.25 / (tone.span_samples * readings.size)
    shift = 0.0
    for _ in range(_FREQUENCY_STEPS):
        weighted = weights * readings * phasors(-shift, middles)
        sums = np.bincount(segments, weighted.real) + 1j * np.bincount(segments, weighted.imag)
        means = (sums / segment_weights)[segments]
        slope = (times * weighted * means.conj()).imag.sum() / (weights @ np.abs(times * means) ** 2 + TINY)
        shift += min(max(slope / (2 * np.pi), -max_step), max_step)
    return shift


@fast_kernel
def _smooth(
    readings: Complexes, variances: Floats, jumps: Floats, means: Complexes, error_variances: Floats
) -> float:
    """Fill in a random walk's posterior means and variances; return the likeliest variance of its steps.

    The trials begin at the readings' mean squared step, and halve. A Rauch–Tung–Striebel pass then smooths.
    """
    walk_variance = 0.0
    lowest_cost = _filter(readings, variances, jumps, 0.0, means, error_variances) - _WALK_EVIDENCE_NATS
    trial_variance = 0.0
    lowest_variance = variances[0]
    for i in range(1, readings.size):
        trial_variance += abs(readings[i] - readings[i - 1]) ** 2 / (readings.size - 1)
        lowest_variance = min(lowest_variance, variances[i])
    while trial_variance > lowest_variance / readings.size**2:
        cost = _filter(readings, variances, jumps, trial_variance, means, error_variances)
        if cost < lowest_cost:
            walk_variance = trial_variance
            lowest_cost = cost
        trial_variance /= 2
    _filter(readings, variances, jumps, walk_variance, means, error_variances)
    for i in range(readings.size - 2, -1, -1):
        step_variance = walk_variance + jumps[i]
        gain = error_variances[i] / (error_variances[i] + step_variance)
        means[i] += gain * (means[i + 1] - means[i])
        error_variances[i] = gain * step_variance + gain**2 * error_variances[i + 1]
    return walk_variance


@fast_kernel
def _filter(
    readings: Complexes,
    variances: Floats,
    jumps: Floats,
    walk_variance: float,
    means: Complexes,
    error_variances: Floats,
) -> float:
    """Kalman-filter the walk; return minus the log-likelihood, Σ ln S + |innovation|² / S.

    S is the innovation's variance. Step i has the variance `walk_variance` + `jumps[i]`.
    """
    means[0] = readings[0]
    error_variances[0] = variances[0]
    cost = 0.0
    for i in range(1, readings.size):
        prior_variance = error_variances[i - 1] + walk_variance + jumps[i - 1]
        innovation_variance = prior_variance + variances[i]
        innovation = readings[i] - means[i - 1]
        means[i] = means[i - 1] + prior_variance / innovation_variance * innovation
        error_variances[i] = prior_variance / innovation_variance * variances[i]
        cost += np.log(innovation_variance) + (innovation.real**2 + innovation.imag**2) / innovation_variance
    return float(cost)
