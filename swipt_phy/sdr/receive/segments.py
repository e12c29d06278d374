"""Which segments of a spectrogram the tones are measured in, and what is said of the rest.

A segment is the samples of one of its FFTs, and a tone's floor the noise in one bin beside it.

The tones may start and stop, as under time switching, and that is no fault. Of the segments that they
fill, those that something disturbed are left out, and then those away from the median gain.
"""

import math
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Bools, Floats
from swipt_phy.base.notices import Notice
from swipt_phy.base.units import to_db

LOBE = np.arange(-6, 7)  # the bins that hold a tone
BINS_PER_READING = 2.8  # the window makes this many neighbours' powers worth one reading
_PRESENT_SIGMAS = 6.0  # above the noise, from which the tones are on
_CLEAR_MARGIN = 1.7  # times that; nearer the threshold, only segments that noise has raised would pass it
_CHANCE_SIGMAS = 5.0  # more than chance gives
_SUSPECT_SIGMAS = 2.5  # enough to drop a segment, once a disturbance is certain
_TINY = 1e-300  # keeps a noiseless capture from dividing by zero
_FAINTEST = 1e-3  # of a tone's strongest segment; less is a leak while it is off
_QUIET_QUANTILE = 0.05  # the quantile that stands for an undisturbed segment; the very best is luck
_QUIETEST_SIGMAS = 2.0  # how far below the mean that lies by chance
_SAME_LEVEL = 0.12  # 0.5 dB
_CLEAN_SNR = 1e6  # above this the floor is set by rounding and resampling, and varies with the timing
_PARTS = 8  # of a capture, whose means show a change that single segments are too noisy for


@dataclass(frozen=True, slots=True)
class Spectrogram:
    """Each tone's power, and the noise in one bin beside it. Both are (n_segments, n_tones).

    A floor is the mean of `n_sides` bins. A sub-channel is `subchannel_bins` wide.
    """

    powers: Floats
    floors: Floats
    n_sides: int
    n_all_sides: int  # of all the tones, which may share some
    subchannel_bins: int

    def variances(self, signals: Floats | float) -> Floats:
        """Return the variance of each reading of tones of the power S: B N (1.1 L N + 2 S).

        N is the floor, L the lobe's width in bins, and B the bins that are worth one reading.
        """
        in_lobe = 1.1 * LOBE.size * self.floors  # with the error of the floor that is taken off
        return np.asarray(BINS_PER_READING * self.floors * (in_lobe + 2 * np.maximum(signals, 0)))


def choose(spectrogram: Spectrogram, has_bursts: bool) -> tuple[Bools, list[Notice]]:
    """Return whether to measure in each (segment, tone), and warnings. Each tone keeps at least one."""
    is_filled = _filled_segments(spectrogram)
    if is_filled is None:
        every_segment = np.ones(len(spectrogram.powers), np.bool_)
        is_quiet, warnings = _quiet_segments(spectrogram, every_segment, by_snr=False)
        if has_bursts:
            warnings = [
                Notice(
                    "the tone bursts are too faint to be told from the pauses, so their power reads low",
                    code="faint-tone-bursts",
                )
            ]
        return is_quiet, warnings
    is_quiet, warnings = _quiet_segments(spectrogram, is_filled, by_snr=True)
    n_quiet_tones = is_quiet.sum(axis=1)
    is_quietest = n_quiet_tones == n_quiet_tones.max()

    totals = spectrogram.powers.sum(axis=1)
    median = float(np.quantile(totals[is_quietest], 0.5, method="lower"))
    shares = spectrogram.powers[is_quietest].mean(axis=0) / totals[is_quietest].mean()
    deviations = np.sqrt(spectrogram.variances(median * shares).sum(axis=1))
    has_median_gain = np.abs(totals - median) <= _SAME_LEVEL * median + _CHANCE_SIGMAS * deviations
    # One weak segment may be a burst's end, but not two in a row, and no strong one is.
    has_other_gain = is_quietest & ~has_median_gain
    if (has_other_gain & (totals > median)).any() or (has_other_gain[1:] & has_other_gain[:-1]).any():
        range_db = to_db(totals[is_quietest].max() / totals[is_quietest].min())
        warnings.append(
            Notice(
                f"the tones' gain changes by {range_db:.1f} dB; "
                "their power and SNR are measured only while it is near its median",
                code="tone-gain-changes",
            )
        )
    is_kept = is_quiet & has_median_gain[:, None]
    fallback = (is_quietest & has_median_gain)[:, None]  # for a tone that has no segment left
    return np.where(is_kept.any(axis=0), is_kept, fallback), warnings


def unsteady(spectrogram: Spectrogram, is_kept: Bools) -> Bools:
    """Return whether each tone's power still varies by a decibel, beyond chance, in the segments kept.

    It is tested on single segments, and on the means of longer runs. The range of n Gaussian readings is
    about 2 √(2 ln n) standard deviations, and three more are allowed.
    """
    variances = spectrogram.variances(spectrogram.powers.mean(axis=0, where=is_kept))
    is_unsteady = np.zeros(is_kept.shape[1], np.bool_)
    for tone, rows in enumerate(is_kept.T):
        powers = spectrogram.powers[rows, tone]
        variance = variances[rows, tone].mean()
        for run_length in {1, max(powers.size // _PARTS, 1)}:
            means = powers[: powers.size - powers.size % run_length].reshape(-1, run_length).mean(axis=1)
            sigmas = 3 + 2 * math.sqrt(2 * math.log(means.size))
            chance_range = sigmas * math.sqrt(variance / run_length)
            is_unsteady[tone] |= np.ptp(means) > 2 * _SAME_LEVEL * powers.mean() + chance_range
    return is_unsteady


def _filled_segments(spectrogram: Spectrogram) -> Bools | None:
    """Return the segments that the tones fill, or None if noise hides where they start and stop."""
    totals = spectrogram.powers.sum(axis=1)
    noise_variances = spectrogram.variances(0.0)
    deviations = np.sqrt(noise_variances.sum(axis=1))
    # Most of the tones must be there, since a spur on one of them goes on in the pauses.
    least_powers = _FAINTEST * spectrogram.powers.max(axis=0) - _CHANCE_SIGMAS * np.sqrt(noise_variances)
    has_most_tones = (spectrogram.powers > least_powers).mean(axis=1) >= 0.5
    is_on = (totals > _PRESENT_SIGMAS * deviations) & has_most_tones
    # A segment is filled if the tones are in both its neighbours. In shorter bursts, the strongest are.
    is_filled = is_on & np.r_[False, is_on[:-1]] & np.r_[is_on[1:], False]
    if not is_filled.any():
        is_filled = is_on & (totals >= (1 - _SAME_LEVEL) * totals.max(where=is_on, initial=0))
    if not is_filled.any():
        return None
    median_sigmas = np.median(totals[is_filled] / deviations[is_filled].clip(_TINY))
    return is_filled if median_sigmas > _CLEAR_MARGIN * _PRESENT_SIGMAS else None


def _quiet_segments(spectrogram: Spectrogram, is_filled: Bools, by_snr: bool) -> tuple[Bools, list[Notice]]:
    """Leave out segments with more noise than the quietest; with `by_snr`, not if the tones rose as much.

    A floor is the mean of n bins, so its logarithm has the standard deviation √(B / n), where B bins are
    worth one reading. Each tone's floor is tested, and so is their geometric mean, which best shows what
    hits them all.
    """
    totals = spectrogram.powers[is_filled].sum(axis=1, keepdims=True)
    rounding = np.abs(totals) / (_CLEAN_SNR * spectrogram.subchannel_bins)
    floors = spectrogram.floors[is_filled] + rounding + _TINY
    signals = totals if by_snr else np.ones(1)
    excess = _excess_noise(floors, signals)
    deviation = math.sqrt(BINS_PER_READING / spectrogram.n_sides)
    tone_sigmas = np.log(excess) / deviation
    pooled_excess = _excess_noise(np.exp(np.log(floors).mean(axis=1, keepdims=True)), signals)
    pooled_sigmas = np.log(pooled_excess) / math.sqrt(BINS_PER_READING / spectrogram.n_all_sides)

    # Once a disturbance is certain, the segments that it may have touched go too.
    is_disturbed = max(tone_sigmas.max(), pooled_sigmas.max()) > _QUIETEST_SIGMAS + _CHANCE_SIGMAS
    limit = _QUIETEST_SIGMAS + _SUSPECT_SIGMAS if is_disturbed else math.inf
    passes = (tone_sigmas < limit) & (pooled_sigmas < limit)
    passes = np.where(passes.any(axis=0), passes, tone_sigmas < limit)
    is_quiet = np.zeros(spectrogram.floors.shape, np.bool_)
    is_quiet[is_filled] = passes

    warnings = []
    if is_disturbed:
        share = np.mean(~passes.all(axis=1))
        warnings.append(
            Notice(
                f"the noise beside the tones is higher for {100 * share:.3g} % of their time, "
                "as from a burst of interference, a gain step or dropped samples; "
                "their power and SNR leave that time out",
                code="tones-disturbed",
            )
        )
    allowed_sigmas = _QUIETEST_SIGMAS + _CHANCE_SIGMAS / np.sqrt(passes.sum(axis=0))
    allowed_excess = (1 + _SAME_LEVEL) * np.exp(deviation * allowed_sigmas)
    if (excess.mean(axis=0, where=passes) > allowed_excess).any():
        warnings.append(
            Notice(
                "the noise beside the tones varies with time; their SNR uses its mean",
                code="tone-noise-varies",
            )
        )
    return is_quiet, warnings


def _excess_noise(floors: Floats, signals: Floats) -> Floats:
    """Return the noise over that of a quiet segment: as it is or against the signal, whichever is less."""

    def over_quiet(noises: Floats) -> Floats:
        return np.asarray(noises / np.quantile(noises, _QUIET_QUANTILE, axis=0, method="lower"))

    return np.asarray(np.minimum(over_quiet(floors), over_quiet(floors / signals)))
