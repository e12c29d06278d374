"""Rectennas at work on received signals."""

from dataclasses import dataclass

import numpy as np

from swipt_phy.arrays import Floats, Samples
from swipt_phy.chain.air import Air
from swipt_phy.chain.measurement import Frame, Measurement
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.meter import PowerMeter, symbol_powers_w
from swipt_phy.rf.rectenna import ENVELOPE_OVERSAMPLING, Rectenna

# A diode's output follows at most the square of its input, and so spreads at most twice as widely.
_SQUARE_LAW_SPREAD = 2
# Relative error of a power measured on single-precision samples.
_HARVEST_ROUNDING = 5e-7


@dataclass(frozen=True, kw_only=True, slots=True)
class Harvest:
    """What one mobile's rectenna took in and gave out."""

    rf_input_w: float
    rf_tolerance_w: float
    dc_w: float
    dc_tolerance_w: float

    def powers(self, circuit_power_w: float) -> bool:
        """Plans sit exactly on the circuit's need, so only a shortfall beyond the tolerance counts."""
        return self.dc_w + self.dc_tolerance_w >= circuit_power_w


class Harvester:
    def __init__(self, rectenna: Rectenna, layout: FrameLayout, air: Air) -> None:
        self._rectenna, self._layout, self._air = rectenna, layout, air

    def feed(self, grid: Samples, mobile: int, frame: Frame) -> None:
        """Measure a frame's data symbols at one mobile's rectenna."""
        frame.keep_grid(f"{self._air.label}mobile{mobile}/rectenna", grid, self._air.prefix)
        rows = grid[self._layout.lead_symbols :]
        frame.measurement.rf_inputs[mobile] = PowerMeter.of(symbol_powers_w(rows))
        if self._rectenna.needs_samples:
            factor = ENVELOPE_OVERSAMPLING
            envelope = ofdm.modulate(ofdm.oversample(rows, factor), factor * self._air.prefix)
            dc_w = self._rectenna.harvest_w(envelope, factor * self._layout.numerology.sample_rate_hz)
            frame.measurement.dc_outputs[mobile] = PowerMeter.of(np.array([dc_w]))

    def harvests(self, measurement: Measurement, miss_chance: float) -> list[Harvest]:
        return [self._harvest(measurement, mobile, miss_chance) for mobile in measurement.rf_inputs]

    def _harvest(self, measurement: Measurement, mobile: int, miss_chance: float) -> Harvest:
        meter, width = measurement.rf_inputs[mobile], self._layout.width
        input_w, tolerance_w = meter.mean_w, meter.tolerance_w(miss_chance, terms=width)
        if self._rectenna.needs_samples:
            outputs, terms = measurement.dc_outputs[mobile], width * self._layout.data_symbols
            dc_w, dc_tolerance_w = (
                outputs.mean_w,
                outputs.tolerance_w(miss_chance, terms / _SQUARE_LAW_SPREAD**2),
            )
        else:
            dc_w = self._rectenna.output_w(input_w)
            ends_w = (max(input_w - tolerance_w, 0.0), input_w + tolerance_w)
            dc_tolerance_w = max(abs(self._rectenna.output_w(end_w) - dc_w) for end_w in ends_w)
        return Harvest(
            rf_input_w=input_w, rf_tolerance_w=tolerance_w, dc_w=dc_w, dc_tolerance_w=dc_tolerance_w
        )


def affordable_shares(harvests: list[Harvest], planned_w: Floats, circuit_power_w: float) -> Floats:
    """A mobile sends its planned power, or its measured surplus if that is less. Return each one's share."""
    harvest_w = np.array([harvest.dc_w for harvest in harvests])
    surplus_w = harvest_w - circuit_power_w
    # In a quiet channel the whole planned power can be smaller than the harvest's rounding error.
    is_short = (planned_w > 0) & (planned_w - surplus_w > _HARVEST_ROUNDING * harvest_w)
    return np.divide(np.maximum(surplus_w, 0), planned_w, out=np.ones(len(harvests)), where=is_short)
