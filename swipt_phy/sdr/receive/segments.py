"""Which segments of a spectrogram the tones are measured in, and what is said of the rest.

The tones may start and stop, as they do in td-ipt, and that is no fault. Of the segments that they fill,
those that something disturbed are left out, and then those away from the median gain.
"""

import math
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Bools, Floats
from swipt_phy.base.units import to_db

LOBE = np.arange(-6, 7)  # the bins that hold a tone
ALIKE_BINS = 2.8  # the window makes this many neighbours' powers worth one reading
_PRESENT_SIGMAS, _CHANCE_SIGMAS, _SUSPECT_SIGMAS = 6.0, 5.0, 2.5
_FAINTEST = 1e-3  # of a tone's strongest segment; less is a leak while it is off
_QUIETEST = 0.05  # the quantile that stands for an undisturbed segment; the very best is luck
_QUIETEST_SIGMAS = 2.0  # how far below the mean that lies by chance
_SAME_LEVEL = 0.12  # 0.5 dB
_CLEAN_SNR = 1e6  # above this the floor is set by rounding and resampling, and varies with the timing
_PARTS = 8  # of a capture, whose means show a change that single segments are too noisy for


@dataclass(frozen=True, slots=True)
class Spectrogram:
    """Arrays are (n_segments, n_tones). A floor is the noise in one bin, and the mean of `n_sides`."""

    powers: Floats
    floors: Floats
    n_sides: int
    n_all_sides: int  # of all the tones, which may share some
    subchannel_bins: int

    def variances(self, signals: Floats | float) -> Floats:
        """Return what noise does to each reading of tones that have these powers."""
        in_lobe = 1.1 * LOBE.size * self.floors  # with the error of the floor that is taken off
        return np.asarray(ALIKE_BINS * self.floors * (in_lobe + 2 * np.maximum(signals, 0)))


def choose(spectrogram: Spectrogram, has_bursts: bool) -> tuple[Bools, list[str]]:
    """Return the segments in which to measure each tone, at least one, and warnings."""
    if (is_whole := _filled(spectrogram)) is None:
        faint = "the tone bursts are too faint to be told from the pauses, so their power reads low"
        is_quiet, warnings = _quiet(spectrogram, np.ones(len(spectrogram.powers), np.bool_), by_snr=False)
        return is_quiet, [faint] if has_bursts else warnings
    is_quiet, warnings = _quiet(spectrogram, is_whole, by_snr=True)
    n_quiet = is_quiet.sum(axis=1)
    is_quietest = n_quiet == n_quiet.max()

    totals = spectrogram.powers.sum(axis=1)
    usual = float(np.quantile(totals[is_quietest], 0.5, method="lower"))
    shares = spectrogram.powers[is_quietest].mean(axis=0) / totals[is_quietest].mean()
    scatter = np.sqrt(spectrogram.variances(usual * shares).sum(axis=1))
    is_usual = np.abs(totals - usual) <= _SAME_LEVEL * usual + _CHANCE_SIGMAS * scatter
    # One weak segment may be a burst's end, but not two in a row, and no strong one is.
    is_other = is_quietest & ~is_usual
    if (is_other & (totals > usual)).any() or (is_other[1:] & is_other[:-1]).any():
        range_db = to_db(totals[is_quietest].max() / totals[is_quietest].min())
        warnings.append(
            f"the tones' gain changes by {range_db:.1f} dB; "
            "their power and SNR are measured only while it is near its median"
        )
    kept = is_quiet & is_usual[:, None]
    return np.where(kept.any(axis=0), kept, (is_quietest & is_usual)[:, None]), warnings


def unsteady(spectrogram: Spectrogram, kept: Bools) -> Bools:
    """Return whether each tone's power still varies by a decibel, beyond chance, in the segments kept."""
    variances = spectrogram.variances(spectrogram.powers.mean(axis=0, where=kept))
    found = np.zeros(kept.shape[1], np.bool_)
    for tone, rows in enumerate(kept.T):
        powers, variance = spectrogram.powers[rows, tone], variances[rows, tone].mean()
        for length in {1, max(powers.size // _PARTS, 1)}:
            means = powers[: powers.size - powers.size % length].reshape(-1, length).mean(axis=1)
            sigmas = 3 + 2 * math.sqrt(2 * math.log(means.size))  # more than the range of so many readings
            by_chance = sigmas * math.sqrt(variance / length)
            found[tone] |= np.ptp(means) > 2 * _SAME_LEVEL * powers.mean() + by_chance
    return found


def _filled(spectrogram: Spectrogram) -> Bools | None:
    """Return the segments that the tones fill, or None if noise hides where they start and stop."""
    totals = spectrogram.powers.sum(axis=1)
    noise = np.sqrt(spectrogram.variances(0.0).sum(axis=1))
    # Most of the tones must be there, since a spur on one of them goes on in the pauses.
    least = _FAINTEST * spectrogram.powers.max(axis=0) - _CHANCE_SIGMAS * np.sqrt(spectrogram.variances(0.0))
    is_on = (totals > _PRESENT_SIGMAS * noise) & ((spectrogram.powers > least).mean(axis=1) >= 0.5)
    # A segment is filled if the tones are in both its neighbours.
    is_whole = is_on & np.r_[False, is_on[:-1]] & np.r_[is_on[1:], False]
    if not is_whole.any():
        is_whole = is_on & (totals >= (1 - _SAME_LEVEL) * totals.max(where=is_on, initial=0))
    # Nearer the threshold, only the segments that noise has raised would pass it.
    is_plain = (
        is_whole.any() and np.median(totals[is_whole] / noise[is_whole].clip(1e-300)) > 1.7 * _PRESENT_SIGMAS
    )
    return is_whole if is_plain else None


def _quiet(spectrogram: Spectrogram, is_whole: Bools, by_snr: bool) -> tuple[Bools, list[str]]:
    """Leave out segments with more noise than the quietest, unless an AGC raised the tones as much."""
    totals = spectrogram.powers[is_whole].sum(axis=1, keepdims=True)
    floors = (
        spectrogram.floors[is_whole] + np.abs(totals) / (_CLEAN_SNR * spectrogram.subchannel_bins) + 1e-300
    )
    signals = totals if by_snr else np.ones(1)
    excess, scatter = _excess(floors, signals), math.sqrt(ALIKE_BINS / spectrogram.n_sides)
    # What hits all the tones shows best on all together.
    pooled = _excess(np.exp(np.log(floors).mean(axis=1, keepdims=True)), signals)
    own, together = np.log(excess) / scatter, np.log(pooled) / math.sqrt(ALIKE_BINS / spectrogram.n_all_sides)
    # Once a disturbance is certain, the segments that it may have touched go too.
    is_disturbed = max(own.max(), together.max()) > _QUIETEST_SIGMAS + _CHANCE_SIGMAS
    limit = _QUIETEST_SIGMAS + _SUSPECT_SIGMAS if is_disturbed else math.inf
    is_calm = (own < limit) & (together < limit)
    is_calm = np.where(is_calm.any(axis=0), is_calm, own < limit)
    is_quiet = np.zeros(spectrogram.floors.shape, np.bool_)
    is_quiet[is_whole] = is_calm

    warnings = []
    if is_disturbed:
        share = np.mean(~is_calm.all(axis=1))
        warnings.append(
            f"the noise beside the tones is higher for {100 * share:.3g} % of their time, "
            "as from a burst of interference, a gain step or dropped samples; "
            "their power and SNR leave that time out"
        )
    allowed = (1 + _SAME_LEVEL) * np.exp(
        scatter * (_QUIETEST_SIGMAS + _CHANCE_SIGMAS / np.sqrt(is_calm.sum(axis=0)))
    )
    if (excess.mean(axis=0, where=is_calm) > allowed).any():
        warnings.append("the noise beside the tones varies with time; their SNR uses its mean")
    return is_quiet, warnings


def _excess(floors: Floats, signals: Floats) -> Floats:
    """Return the noise over that of a quiet segment: as it is or against the signal, whichever is less."""
    ratios = [
        each / np.quantile(each, _QUIETEST, axis=0, method="lower") for each in (floors, floors / signals)
    ]
    return np.asarray(np.minimum(*ratios))
