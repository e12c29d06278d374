"""Rectennas at work on received signals.

A plan is for a constellation's mean power, but the symbols of one run are a little stronger or weaker by
chance. That scatter is known, and is taken out of each reading. What remains is noise and distortion.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from swipt_phy.base.arrays import Floats, Samples, squared
from swipt_phy.chain.air import Air
from swipt_phy.chain.array_transmitter import superposed
from swipt_phy.chain.measurement import Frame, Measurement
from swipt_phy.compute.jit import kernel
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.meter import POWER_RESOLUTION, PowerMeter, symbol_powers_w
from swipt_phy.rf.rectenna import ENVELOPE_OVERSAMPLING, Rectenna

# A diode's output follows at most the square of its input, and so spreads at most twice as widely.
_SQUARE_LAW_SPREAD = 2
# The first frame is also rectified in this many pieces, whose scatter gives a short run's tolerance.
_PIECES = 25
# A mobile that falls further short than this is off, however short or noisy the run: on tones, and on data.
_MOST_TONE_SHORTFALL = 0.008
MOST_DATA_SHORTFALL = 0.05
# Relative error of a power measured on single-precision samples.
_HARVEST_ROUNDING = 5e-7


@dataclass(frozen=True, kw_only=True, slots=True)
class Harvest:
    """What one mobile's rectenna took in and gave out."""

    rf_input_w: float
    rf_tolerance_w: float
    dc_w: float
    dc_tolerance_w: float
    is_steady: bool  # it came from tones

    def powers(self, circuit_power_w: float) -> bool:
        """Plans sit exactly on the circuit's need, so only a shortfall beyond the tolerance counts."""
        most_w = circuit_power_w * (_MOST_TONE_SHORTFALL if self.is_steady else MOST_DATA_SHORTFALL)
        return self.dc_w + min(self.dc_tolerance_w, most_w) >= circuit_power_w


@kernel
def _without_scatter(raw_w: Floats, share: float, known_w: Floats, mean_w: float) -> Floats:
    """Return the share of each reading, less what the symbols that were sent had above their mean."""
    total_w = known_total_w = 0.0
    for i in range(raw_w.size):
        total_w += share * raw_w[i]
        known_total_w += known_w[i]
    # A compressing amplifier passes on less of the scatter.
    slope = min(total_w / known_total_w if known_total_w else total_w, 1.0)
    readings_w = np.empty(raw_w.size)
    for i in range(raw_w.size):
        readings_w[i] = share * raw_w[i] - slope * (known_w[i] - mean_w)
    return readings_w


class Harvester:
    """`shares` is the part of each mobile's combined power that goes to its rectenna."""

    def __init__(self, rectenna: Rectenna, layout: FrameLayout, air: Air, shares: Floats) -> None:
        self._rectenna, self._layout, self._air, self._shares = rectenna, layout, air, shares
        self._bin_gains = (shares[:, None] * squared(air.gains)).astype(np.float32)
        self._mean_arrivals_w = np.einsum("lmf,lf->m", self._bin_gains, layout.bin_powers_w(air.powers_w))

    def feed(self, combined: Samples, sent: list[Samples], mobile: int, frame: Frame) -> None:
        """Measure the rectenna's share of a combiner's grid. `sent` is what the transmitter was given."""
        share = float(self._shares[mobile])
        if frame.keeps_samples:
            name = f"{self._air.label}mobile{mobile}/rectenna"
            frame.keep_grid(name, combined * math.sqrt(share), self._air.prefix)
        rows = combined[self._air.first_row :]
        raw_w = symbol_powers_w(rows)
        if self._air.is_tones:
            readings_w = share * raw_w
        else:
            known_w = self._known_w([grid[self._air.first_row :] for grid in sent], mobile)
            readings_w = _without_scatter(raw_w, share, known_w, self._mean_arrivals_w[mobile])
        frame.measurement.rf_inputs[mobile] = PowerMeter.of(readings_w)
        if self._rectenna.needs_samples:
            frame.measurement.dc_outputs[mobile] = self._rectify(rows, raw_w, readings_w, 1)
            if frame.number == 0 and not self._air.is_tones:
                frame.measurement.dc_pieces[mobile] = self._rectify(rows, raw_w, readings_w, _PIECES)

    def harvests(self, measurement: Measurement, miss_chance: float) -> list[Harvest]:
        return [self._harvest(measurement, mobile, miss_chance) for mobile in measurement.rf_inputs]

    def _known_w(self, sent: list[Samples], mobile: int) -> Floats:
        """Return what each symbol that was sent would bring through linear parts."""
        if len(sent) == 1:
            return symbol_powers_w(sent[0], self._bin_gains[0, mobile])
        gains = (self._air.gains[:, mobile] * math.sqrt(self._shares[mobile])).astype(np.complex64)
        return symbol_powers_w(superposed(sent, gains))

    def _rectify(self, rows: Samples, raw_w: Floats, readings_w: Floats, n_pieces: int) -> PowerMeter:
        """Scale `rows` from the powers `raw_w` to `readings_w`, and rectify them."""
        factor, outputs_w = ENVELOPE_OVERSAMPLING, []
        for piece in np.array_split(np.arange(len(rows)), min(n_pieces, len(rows))):
            scale = math.sqrt(max(readings_w[piece].sum(), 0.0) / (raw_w[piece].sum() or 1.0))
            envelope = ofdm.modulate(ofdm.oversample(rows[piece] * scale, factor), factor * self._air.prefix)
            outputs_w.append(
                self._rectenna.harvest_w(envelope, factor * self._layout.numerology.sample_rate_hz)
            )
        return PowerMeter.of(np.array(outputs_w))

    def _harvest(self, measurement: Measurement, mobile: int, miss_chance: float) -> Harvest:
        meter = measurement.rf_inputs[mobile]
        input_w = max(meter.mean_w, 0.0)
        # A reading scatters at least by the beat of the signal with the noise of its bins.
        bin_noise_w = self._shares[mobile] * self._air.noise_w / self._layout.numerology.fft_size
        variance_w2 = max(2 * input_w * bin_noise_w, meter.variance_w2)
        tolerance_w = -scipy.special.ndtri(miss_chance / 2) * math.sqrt(variance_w2 / meter.n_readings)
        tolerance_w = float(tolerance_w + POWER_RESOLUTION * input_w)

        dc_w = self._rectenna.output_w(input_w)
        ends_w = (max(input_w - tolerance_w, 0.0), input_w + tolerance_w)
        dc_tolerance_w = max(abs(self._rectenna.output_w(end_w) - dc_w) for end_w in ends_w)
        if self._rectenna.needs_samples:
            outputs = measurement.dc_outputs[mobile]
            if self._air.is_tones:
                # At one tone's worth of slope, or the square law's if that is steeper.
                share = max(
                    dc_tolerance_w / (dc_w or 1.0), _SQUARE_LAW_SPREAD * tolerance_w / (input_w or 1.0)
                )
                dc_tolerance_w = share * outputs.mean_w
            else:
                dc_tolerance_w = self._envelope_tolerance_w(
                    outputs, measurement.dc_pieces[mobile], miss_chance
                )
            dc_w = outputs.mean_w
        return Harvest(
            rf_input_w=input_w,
            rf_tolerance_w=tolerance_w,
            dc_w=dc_w,
            dc_tolerance_w=dc_tolerance_w,
            is_steady=self._air.is_tones,
        )

    def _envelope_tolerance_w(self, frames: PowerMeter, pieces: PowerMeter, miss_chance: float) -> float:
        """Random data's envelope scatters a diode's output even at a known power."""
        terms = self._layout.width * self._layout.data_symbols / _SQUARE_LAW_SPREAD**2
        of_one_frame_w = pieces.tolerance_w(miss_chance, terms / pieces.n_readings)
        return min(frames.tolerance_w(miss_chance, terms), of_one_frame_w / math.sqrt(frames.n_readings))


def affordable_shares(harvests: list[Harvest], planned_w: Floats, circuit_power_w: Floats) -> Floats:
    """A mobile sends its planned power, or its measured surplus if that is less. Return each one's share."""
    harvest_w = np.array([harvest.dc_w for harvest in harvests])
    surplus_w = harvest_w - circuit_power_w
    # In a quiet channel the whole planned power can be smaller than the harvest's rounding error.
    is_short = (planned_w > 0) & (planned_w - surplus_w > _HARVEST_ROUNDING * harvest_w)
    shares = np.ones(len(harvests))
    np.divide(np.maximum(surplus_w, 0), planned_w, out=shares, where=is_short)
    return shares
