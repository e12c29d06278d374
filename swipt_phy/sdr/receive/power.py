"""The power that a calibrated capture held, and what a rectenna would make of it."""

import math
from dataclasses import replace

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.base.units import from_db, to_db
from swipt_phy.scenario import load_scenario
from swipt_phy.sdr.block_rectenna import BlockRectenna, on_varying_envelope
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
    scale = np.float32(math.sqrt(from_db(calibration_db) / reference.power_per_w))
    try:
        scenario, notes = stored_scenario(result.reference), []
    except InputError as error:
        scenario, notes = load_scenario(), [f"the harvest is left out, as its rectenna is unknown: {error}"]
    rectenna = BlockRectenna(scenario, reference.waveform.sample_rate_hz)
    for block in tuning.blocks(_BLOCK_SAMPLES):
        # DC is the receiver's own.
        rectenna.feed((block - block.mean()) * scale)
    input_w, dc_w, warnings = rectenna.finish()
    if reference.gap_samples:
        warnings += on_varying_envelope(scenario)
    gains = [0.0 if part.gain_db is None else from_db(part.gain_db) for part in result.subchannels]
    signal_w = float(reference.powers_w @ gains)
    if not reference.gap_samples and signal_w and abs(gap_db := to_db(input_w / signal_w)) > _ALL_SIGNAL_DB:
        cause = "noise or other signals" if gap_db > 0 else "silence"
        warnings.append(
            f"the RF power, from which the harvest is computed, is {above_or_below(gap_db)} that of the "
            f"signal, since the capture also holds {cause}"
        )
    return replace(
        result,
        rf_input_w=input_w,
        measured_harvest_w=None if notes else dc_w,
        warnings=(*result.warnings, *notes, *warnings),
    )
