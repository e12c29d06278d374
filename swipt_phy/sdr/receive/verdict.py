"""The verdict on a capture, against its plan."""

import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.base.units import from_db, to_db
from swipt_phy.plan.link_adaptation import RECEIVER_MARGIN_DB
from swipt_phy.sdr.reference import EMULATED, Reference, fields_of
from swipt_phy.sdr.results import ReceiveResult
from swipt_phy.sdr.tone_bins import RESOLVING_PERIODS

_MOST_LOST = 0.1  # of the blocks of a stream whose planned SNR is enough for its code
# Spurs as strong as all the planned noise add this much. With more of them, the DAC does not suit the plan.
_MOST_SPURS_DB = 3.0


class _Causes(NamedTuple):
    """What to say of an offset: that most streams share, that sets one apart, or of the only stream."""

    common: str
    apart: str
    lone: str


_OF_SIGNAL = _Causes(
    common="check the radios' gain settings, and any loss that is flat across the band",
    apart="the channel's frequency response differs from the planned one",
    lone="with only one to judge, the cause may be either a gain setting or the channel",
)


def origin_of(
    capture: Path | None, recording: str | None, reference: Reference, mobile: int | None
) -> tuple[int | None, float | None]:
    """Return whose capture it is, and its calibration in dB. One that `emulate` wrote says so itself."""
    mobiles = range(reference.n_mobiles)
    if mobile is not None and mobile not in mobiles:
        raise InputError(f"--mobile: must be from 0 to {max(mobiles)}, not {mobile}")
    found = fields_of(capture, recording).get(EMULATED) if capture else None
    fields = found if isinstance(found, dict) else {}
    if mobile is None and fields.get("mobile") in mobiles:
        mobile = int(fields["mobile"])
    unit_w = fields.get("full_scale_w")
    if isinstance(unit_w, float | int) and 1e-100 < unit_w < 1e100:
        return mobile, to_db(reference.power_per_w * unit_w)
    return mobile, None


class Judge:
    """Holds the streams that a mobile, or any, is meant to receive to their plan."""

    def __init__(self, reference: Reference, mobile: int | None, tolerance_db: float) -> None:
        if not 0 < tolerance_db < math.inf:
            raise InputError(f"--tolerance-db: must be above 0, not {tolerance_db}")
        self._reference, self._tolerance_db = reference, tolerance_db
        self._planned_db = {
            k: part.predicted_snr_db
            for k, (part, served) in enumerate(zip(reference.subchannels, reference.served, strict=True))
            if part.predicted_snr_db is not None and mobile in (None, served)
        }
        if not self._planned_db:
            whom = "anyone" if mobile is None else f"mobile {mobile}"
            raise InputError(f"--check: the plan has nothing in this recording for {whom} to receive")

    def __call__(self, result: ReceiveResult, to_absolute_db: float | None) -> ReceiveResult:
        """Judge SNRs and lost blocks. With `to_absolute_db`, which makes its gains absolute, those too."""
        if not result.found:
            return replace(result, verdict="fail", failures=("nothing was found in the capture",))
        noun, tolerance_db = "tone" if result.content == "tones" else "stream", self._tolerance_db
        lost, warnings, snr_gaps, gain_gaps, limits, snr_limits = [], [], {}, {}, {}, {}
        for k, planned_db in self._planned_db.items():
            got, plan = result.subchannels[k], self._reference.subchannels[k]
            if got.measured_snr_db is None or got.gain_db is None:
                lost.append(f"{noun} {k} was planned at {planned_db:.1f} dB, but could not be measured")
                continue
            snr_gaps[k] = got.measured_snr_db - planned_db
            limits[k] = snr_limits[k] = max(tolerance_db, got.tolerance_db or 0)
            if snr_gaps[k] < -limits[k]:
                snr_limits[k] += _blurred_spurs_db(self._reference, k)
            if to_absolute_db is not None and plan.predicted_gain_db is not None:
                gain_gaps[k] = got.gain_db + to_absolute_db - plan.predicted_gain_db
            needed_db = plan.required_snr_db
            should_decode = needed_db is not None and needed_db - RECEIVER_MARGIN_DB <= planned_db
            if should_decode and (got.block_errors or 0) > _MOST_LOST * (got.blocks or 0):
                lost.append(f"stream {k} lost {got.block_errors:,} of its {got.blocks:,} code blocks")

        causes = _snr_causes(self._reference, snr_gaps, gain_gaps)
        off_plan = _departures("SNR", noun, snr_gaps, snr_limits, tolerance_db, causes)
        off_plan += _dac_limits(self._reference, [k for k, gap in snr_gaps.items() if gap < -snr_limits[k]])
        # Where distortion sets the SNR, a loss shows only in the gain.
        off_plan = off_plan or _departures("gain", noun, gain_gaps, limits, tolerance_db, _OF_SIGNAL)
        if (widest := max(limits.values(), default=0)) > tolerance_db:
            warnings.append(
                f"the capture is so short that the check holds only to ±{widest:.2f} dB; record for longer"
            )
        warnings += [
            f"tone {k}: its SNR is {above_or_below(gap_db)} the plan, which is allowed because in such short "
            "bursts the DAC's spurs cannot be told from noise; raise waveform.frame_symbols"
            for k, gap_db in snr_gaps.items()
            if limits[k] < -gap_db <= snr_limits[k]
        ]
        gaps_db = list(snr_gaps.values())
        return replace(
            result,
            verdict="fail" if off_plan or lost else "pass",
            failures=(*off_plan, *lost),
            common_offset_db=float(np.median(gaps_db)) if gaps_db else None,
            spread_db=max(gaps_db) - min(gaps_db) if gaps_db else None,
            warnings=(*result.warnings, *warnings),
        )


def _blurs_spurs(reference: Reference) -> bool:
    """Say whether it holds only tones, in bursts too short to tell the DAC's spurs from noise."""
    periods = reference.gap_samples / reference.waveform.numerology.fft_size
    return not reference.has_data and 0 < periods < RESOLVING_PERIODS


def _blurred_spurs_db(reference: Reference, k: int) -> float:
    """Return the most that the DAC's spurs take from a tone's SNR, in bursts too short to show them."""
    part = reference.subchannels[k]
    if not _blurs_spurs(reference) or part.dac_ceiling_db is None:
        return 0.0
    return min(to_db(1 + from_db((part.predicted_snr_db or 0) - part.dac_ceiling_db)), _MOST_SPURS_DB)


def _snr_causes(
    reference: Reference, snr_gaps_db: dict[int, float], gain_gaps_db: dict[int, float]
) -> _Causes:
    """An SNR is off by the signal or by the noise, and only the gains tell which."""
    noise = "noise, distortion or interference"
    if reference.has_leak:
        noise += ", such as what phase noise leaves of the power tones' leak"
    if not gain_gaps_db:
        doubt = f"; or else the cause is {noise}, which --calibration-db would tell apart"
        return _Causes(*(cause + doubt for cause in _OF_SIGNAL))
    signal_gaps_db = np.array(list(gain_gaps_db.values()))
    noise_gaps_db = signal_gaps_db - [snr_gaps_db[k] for k in gain_gaps_db]
    if np.linalg.norm(signal_gaps_db) >= np.linalg.norm(noise_gaps_db):
        return _OF_SIGNAL
    cause = f"the signal's level does not explain that, so the plan misjudges the {noise}"
    return _Causes(cause, cause, cause)


def _departures(
    quantity: str,
    noun: str,
    gaps_db: dict[int, float],
    limits_db: dict[int, float],
    tolerance_db: float,
    causes: _Causes,
) -> list[str]:
    """Tell what all streams share, which is their median, from what sets one apart."""
    beyond = [k for k, gap_db in gaps_db.items() if abs(gap_db) > limits_db[k]]
    if not beyond:
        return []
    common_db = float(np.median(list(gaps_db.values())))
    if len(gaps_db) == 1:
        return [f"{noun} {beyond[0]}: its {quantity} is {above_or_below(common_db)} the plan; {causes.lone}"]
    apart = [k for k, gap_db in gaps_db.items() if abs(gap_db - common_db) > limits_db[k]]
    # An offset is common only if most streams share it. One near the tolerance counts if all do.
    is_common = 2 * len(apart) < len(gaps_db) and abs(common_db) > tolerance_db / (1 if apart else 2)
    common = (
        f"a common offset: the {noun}s' {quantity} is {above_or_below(common_db)} the plan; {causes.common}"
    )
    own = [
        f"{noun} {k}: its {quantity} is {above_or_below(gaps_db[k])} the plan, and "
        f"{above_or_below(gaps_db[k] - common_db)} the {noun}s' median offset from it; {causes.apart}"
        for k in (apart if is_common else beyond)
    ]
    return [common, *own] if is_common else own


def above_or_below(gap_db: float) -> str:
    return f"{abs(gap_db):.2f} dB {'below' if gap_db < 0 else 'above'}"


def _dac_limits(reference: Reference, weak: list[int]) -> list[str]:
    """Name the streams for which the plan asks more than the export's own samples hold."""
    subchannels = reference.streams.subchannels
    parts = [(subchannels[s], reference.subchannels[s]) for s in weak]
    limited = [
        str(k) for k, part in parts if (part.dac_ceiling_db or math.inf) < (part.predicted_snr_db or 0)
    ]
    if not (limited and (reference.has_data or _blurs_spurs(reference))):
        return []
    return [
        f"the DAC's quantisation noise alone keeps sub-channel {', '.join(limited)} below the planned SNR; "
        "to plan for it, export with the radio's name in impairments.radio, and impairments.aware = true"
    ]
