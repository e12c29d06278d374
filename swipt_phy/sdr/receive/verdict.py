"""The verdict on a capture, against its plan. An offset is a measured value less the planned one, in dB."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.base.notices import Notice
from swipt_phy.base.units import from_db, to_db
from swipt_phy.plan.link_adaptation import RECEIVER_MARGIN_DB
from swipt_phy.sdr.reference import Reference
from swipt_phy.sdr.results import ReceiveResult
from swipt_phy.sdr.tone_bins import RESOLVING_PERIODS

_MAX_BLER = 0.1  # of the blocks of a stream whose planned SNR is enough for its code
# Spurs as strong as all the planned noise add this much. With more of them, the DAC does not suit the plan.
_MOST_SPURS_DB = 3.0


class _Causes(NamedTuple):
    """What to say of an offset: that most streams share, that sets one apart, or of the only stream."""

    common: str
    apart: str
    lone: str


_SIGNAL_CAUSES = _Causes(
    common="check the radios' gain settings, and any loss that is flat across the band",
    apart="the channel's frequency response differs from the planned one",
    lone="with only one to judge, the cause may be either a gain setting or the channel",
)


class PlanCheck:
    """Holds the streams that a mobile, or any, is meant to receive to their plan."""

    def __init__(self, reference: Reference, mobile: int | None, tolerance_db: float) -> None:
        if not 0 < tolerance_db < math.inf:
            raise InputError(f"--tolerance-db: must be above 0, not {tolerance_db}")
        self._reference = reference
        self._tolerance_db = tolerance_db
        self._planned_db = {
            stream: row.predicted_snr_db
            for stream, (row, served) in enumerate(zip(reference.subchannels, reference.served, strict=True))
            if row.predicted_snr_db is not None and mobile in (None, served)
        }
        if not self._planned_db:
            whom = "anyone" if mobile is None else f"mobile {mobile}"
            raise InputError(f"--check: the plan has nothing in this recording for {whom} to receive")

    def judged(self, result: ReceiveResult, to_absolute_db: float | None) -> ReceiveResult:
        """Judge SNRs and lost blocks. With `to_absolute_db`, which makes its gains absolute, those too."""
        if not result.found:
            return replace(result, verdict="fail", failures=("nothing was found in the capture",))
        reference = self._reference
        noun = "tone" if result.content == "tones" else "stream"
        # These are keyed by stream.
        snr_offsets_db = {}
        gain_offsets_db = {}
        limits_db = {}  # the tolerance asked for, or the measurement's own if that is wider
        snr_limits_db = {}  # and with an allowance for the DAC's spurs
        losses = []
        for stream, planned_db in self._planned_db.items():
            measured = result.subchannels[stream]
            planned = reference.subchannels[stream]
            if measured.measured_snr_db is None or measured.gain_db is None:
                losses.append(
                    f"{noun} {stream} was planned at {planned_db:.1f} dB, but could not be measured"
                )
                continue
            snr_offsets_db[stream] = measured.measured_snr_db - planned_db
            limits_db[stream] = max(self._tolerance_db, measured.tolerance_db or 0)
            snr_limits_db[stream] = limits_db[stream]
            if snr_offsets_db[stream] < -limits_db[stream]:
                snr_limits_db[stream] += _blurred_spurs_db(reference, stream)
            if to_absolute_db is not None and planned.predicted_gain_db is not None:
                gain_offsets_db[stream] = measured.gain_db + to_absolute_db - planned.predicted_gain_db
            required_db = planned.required_snr_db
            should_decode = required_db is not None and required_db - RECEIVER_MARGIN_DB <= planned_db
            if should_decode and (measured.block_errors or 0) > _MAX_BLER * (measured.blocks or 0):
                losses.append(
                    f"stream {stream} lost {measured.block_errors:,} of its {measured.blocks:,} code blocks"
                )

        causes = _snr_causes(reference, snr_offsets_db, gain_offsets_db)
        failures = _offset_failures("SNR", noun, snr_offsets_db, snr_limits_db, self._tolerance_db, causes)
        weak = [stream for stream, offset_db in snr_offsets_db.items() if offset_db < -snr_limits_db[stream]]
        failures += _dac_limits(reference, weak)
        if not failures:
            # Where distortion sets the SNR, a loss shows only in the gain.
            failures = _offset_failures(
                "gain", noun, gain_offsets_db, limits_db, self._tolerance_db, _SIGNAL_CAUSES
            )
        offsets_db = list(snr_offsets_db.values())
        return replace(
            result,
            verdict="fail" if failures or losses else "pass",
            failures=(*failures, *losses),
            common_offset_db=float(np.median(offsets_db)) if offsets_db else None,
            spread_db=max(offsets_db) - min(offsets_db) if offsets_db else None,
            warnings=(*result.warnings, *self._warnings(snr_offsets_db, limits_db, snr_limits_db)),
        )

    def _warnings(
        self, snr_offsets_db: dict[int, float], limits_db: dict[int, float], snr_limits_db: dict[int, float]
    ) -> Iterator[Notice]:
        """Say where the check allowed more than the tolerance asked for."""
        widest_db = max(limits_db.values(), default=0)
        if widest_db > self._tolerance_db:
            yield Notice(
                f"the capture is so short that the check holds only to ±{widest_db:.2f} dB; "
                "record for longer",
                code="short-capture",
            )
        for stream, offset_db in snr_offsets_db.items():
            if limits_db[stream] < -offset_db <= snr_limits_db[stream]:
                yield Notice(
                    f"tone {stream}: its SNR is {above_or_below(offset_db)} the plan, which is allowed "
                    "because in such short bursts the DAC's spurs cannot be told from noise; "
                    "raise waveform.frame_symbols",
                    code="dac-spurs-allowed",
                )


def _blurs_spurs(reference: Reference) -> bool:
    """Say whether it holds only tones, in bursts too short to tell the DAC's spurs from noise."""
    periods = reference.gap_samples / reference.waveform.numerology.fft_size
    return not reference.has_data and 0 < periods < RESOLVING_PERIODS


def _blurred_spurs_db(reference: Reference, stream: int) -> float:
    """Return the most that the DAC's spurs take from a tone's SNR, in bursts too short to show them.

    Counted as noise, they lower it by the factor 1 + SNR / ceiling.
    """
    row = reference.subchannels[stream]
    if not _blurs_spurs(reference) or row.dac_ceiling_db is None:
        return 0.0
    return min(to_db(1 + from_db((row.predicted_snr_db or 0) - row.dac_ceiling_db)), _MOST_SPURS_DB)


def _snr_causes(
    reference: Reference, snr_offsets_db: dict[int, float], gain_offsets_db: dict[int, float]
) -> _Causes:
    """An SNR is off by the signal or by the noise, and only the gains tell which."""
    noise = "noise, distortion or interference"
    if reference.has_leak:
        noise += ", such as what phase noise leaves of the power tones' leak"
    if not gain_offsets_db:
        alternative = f"; or else the cause is {noise}, which --calibration-db would tell apart"
        return _Causes(*(cause + alternative for cause in _SIGNAL_CAUSES))
    signal_offsets_db = np.array(list(gain_offsets_db.values()))
    noise_offsets_db = signal_offsets_db - [snr_offsets_db[stream] for stream in gain_offsets_db]
    if np.linalg.norm(signal_offsets_db) >= np.linalg.norm(noise_offsets_db):
        return _SIGNAL_CAUSES
    cause = f"the signal's level does not explain that, so the plan misjudges the {noise}"
    return _Causes(cause, cause, cause)


def _offset_failures(
    quantity: str,
    noun: str,
    offsets_db: dict[int, float],
    limits_db: dict[int, float],
    tolerance_db: float,
    causes: _Causes,
) -> list[str]:
    """Describe the offsets beyond their limits: the streams' common one, and those apart from it."""
    beyond = [stream for stream, offset_db in offsets_db.items() if abs(offset_db) > limits_db[stream]]
    if not beyond:
        return []
    common_db = float(np.median(list(offsets_db.values())))
    if len(offsets_db) == 1:
        return [f"{noun} {beyond[0]}: its {quantity} is {above_or_below(common_db)} the plan; {causes.lone}"]
    apart = [
        stream for stream, offset_db in offsets_db.items() if abs(offset_db - common_db) > limits_db[stream]
    ]
    # An offset is common only if most streams share it. One near the tolerance counts if all do.
    least_common_db = tolerance_db if apart else tolerance_db / 2
    is_common = 2 * len(apart) < len(offsets_db) and abs(common_db) > least_common_db
    failures = []
    if is_common:
        failures.append(
            f"a common offset: the {noun}s' {quantity} is {above_or_below(common_db)} the plan; "
            f"{causes.common}"
        )
    for stream in apart if is_common else beyond:
        failures.append(
            f"{noun} {stream}: its {quantity} is {above_or_below(offsets_db[stream])} the plan, and "
            f"{above_or_below(offsets_db[stream] - common_db)} the {noun}s' median offset from it; "
            f"{causes.apart}"
        )
    return failures


def above_or_below(offset_db: float) -> str:
    return f"{abs(offset_db):.2f} dB {'below' if offset_db < 0 else 'above'}"


def _dac_limits(reference: Reference, weak: list[int]) -> list[str]:
    """Name the streams for which the plan asks more than the export's own samples hold."""
    subchannels = reference.streams.subchannels
    limited = []
    for stream in weak:
        row = reference.subchannels[stream]
        if (row.dac_ceiling_db or math.inf) < (row.predicted_snr_db or 0):
            limited.append(str(subchannels[stream]))
    if not (limited and (reference.has_data or _blurs_spurs(reference))):
        return []
    return [
        f"the DAC's quantisation noise alone keeps sub-channel {', '.join(limited)} below the planned SNR; "
        "to plan for it, export with the radio's name in impairments.radio, and impairments.aware = true"
    ]
