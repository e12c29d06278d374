"""The power that a calibrated capture held, and what a rectenna would make of it."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.base.notices import Notice
from swipt_phy.base.units import from_db, to_db
from swipt_phy.scenario import load_scenario
from swipt_phy.sdr.block_rectenna import BlockRectenna, envelope_warnings
from swipt_phy.sdr.receive.tuning import Tuning
from swipt_phy.sdr.receive.verdict import above_or_below
from swipt_phy.sdr.reference import Reference
from swipt_phy.sdr.results import ReceiveResult
from swipt_phy.sdr.stored_plan import stored_scenario

_BLOCK_SAMPLES = 2**16
_ALL_SIGNAL_DB = 1.0  # a capture whose power is this near the signal's holds nothing else


def with_power(
    result: ReceiveResult, tuning: Tuning, reference: Reference, calibration_db: float
) -> ReceiveResult:
    """Add the capture's mean power in watts, and what the scenario's rectenna would make of its samples."""
    warnings = []
    is_rectenna_known = True
    try:
        scenario = stored_scenario(result.reference)
    except InputError as error:
        scenario = load_scenario()  # any rectenna measures its input
        is_rectenna_known = False
        warnings.append(
            Notice(f"the harvest is left out, as its rectenna is unknown: {error}", code="rectenna-unknown")
        )
    rectenna = BlockRectenna(scenario, reference.waveform.sample_rate_hz)
    to_sqrt_w = np.float32(math.sqrt(from_db(calibration_db) / reference.power_per_w))
    for block in tuning.blocks(_BLOCK_SAMPLES):
        # The DC offset arises in the receiver, so no rectenna would see it.
        rectenna.feed((block - block.mean()) * to_sqrt_w)
    input_w, dc_w, rectenna_warnings = rectenna.finish()
    warnings += rectenna_warnings
    if reference.gap_samples:
        warnings += envelope_warnings(scenario)
    else:
        warnings += _other_power_warnings(result, reference, input_w)
    return replace(
        result,
        rf_input_w=input_w,
        measured_harvest_w=dc_w if is_rectenna_known else None,
        warnings=(*result.warnings, *warnings),
    )


def _other_power_warnings(result: ReceiveResult, reference: Reference, input_w: float) -> Iterator[Notice]:
    """Warn if the capture's mean power is not that of a signal which never pauses."""
    gains = [0.0 if row.gain_db is None else from_db(row.gain_db) for row in result.subchannels]
    signal_w = float(reference.powers_w @ gains)
    if not signal_w:
        return
    excess_db = to_db(input_w / signal_w)
    if abs(excess_db) > _ALL_SIGNAL_DB:
        cause = "noise or other signals" if excess_db > 0 else "silence"
        yield Notice(
            f"the RF power, from which the harvest is computed, is {above_or_below(excess_db)} that of the "
            f"signal, since the capture also holds {cause}",
            code="rf-power-not-signal",
        )
