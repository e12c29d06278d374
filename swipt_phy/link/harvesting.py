"""Rectennas at work on received signals."""

import numpy as np

from swipt_phy.arrays import Floats, Samples
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.meter import PowerMeter, symbol_powers_w
from swipt_phy.dsp.noise import NoiseSource
from swipt_phy.link.air import DownlinkAir
from swipt_phy.link.channel import Purpose, random_stream
from swipt_phy.link.hardware import Hardware
from swipt_phy.link.measurement import FrameOutcome, Harvest, Measurement
from swipt_phy.link.planning import ENVELOPE_OVERSAMPLING
from swipt_phy.link.rectennas import build_rectenna
from swipt_phy.link.transmitter import tone_grid
from swipt_phy.scenario import Scenario

# A diode's output follows at most the square of its input, and so spreads at most twice as widely.
_SQUARE_LAW_SPREAD = 2


class Harvester:
    def __init__(self, scenario: Scenario, layout: FrameLayout) -> None:
        self._rectenna, self._layout = build_rectenna(scenario.rectenna), layout

    def feed(self, grid: Samples, air: DownlinkAir, mobile: int, outcome: FrameOutcome) -> None:
        """Measure a frame's data symbols at one mobile's rectenna."""
        outcome.keep_grid(f"{air.stage_prefix}mobile{mobile}/rectenna", grid, air.cyclic_prefix)
        rows = grid[self._layout.lead_symbols :]
        outcome.measurement.rf_inputs[mobile] = PowerMeter.of(symbol_powers_w(rows))
        if self._rectenna.needs_samples:
            factor = ENVELOPE_OVERSAMPLING
            envelope = ofdm.modulate(ofdm.oversample(rows, factor), factor * air.cyclic_prefix)
            dc_w = self._rectenna.harvest_w(envelope, factor * self._layout.numerology.sample_rate_hz)
            outcome.measurement.dc_outputs[mobile] = PowerMeter.of(np.array([dc_w]))

    def harvest(self, measurement: Measurement, mobile: int, miss_chance: float) -> Harvest:
        meter, width = measurement.rf_inputs[mobile], self._layout.subcarriers.shape[1]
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


class ToneChain:
    """Power tones, beams, channel, rectenna."""

    def __init__(
        self, scenario: Scenario, hardware: Hardware, harvester: Harvester, powers_w: Floats
    ) -> None:
        self._scenario, self._harvester = scenario, harvester
        self.air = DownlinkAir(scenario, hardware, powers_w, is_tones=True)
        self._grid = tone_grid(hardware.layout, powers_w, hardware.layout.n_symbols)

    def simulate(self, outcome: FrameOutcome) -> None:
        noise = NoiseSource(random_stream(self._scenario, Purpose.TONE_FRAME, outcome.number))
        for mobile, combined in enumerate(self.air.carry(self._grid, noise, outcome)):
            self._harvester.feed(combined, self.air, mobile, outcome)
