"""Rectennas at work on received signals.

A plan is for a constellation's mean power, but the symbols of one run are a little stronger or weaker by
chance. That fluctuation is known, and is subtracted from each reading as a control variate. What remains is
noise and distortion.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from swipt_phy.base.arrays import Floats, Samples, abs_squared
from swipt_phy.chain.air import Air
from swipt_phy.chain.array_transmitter import superposed
from swipt_phy.chain.measurement import Frame, Measurement
from swipt_phy.compute.jit import kernel
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.power_meter import POWER_RESOLUTION, PowerMeter, symbol_powers_w
from swipt_phy.rf.rectenna import ENVELOPE_OVERSAMPLING, Rectenna

# A diode's output follows at most the square of its input, and so spreads at most twice as widely.
_SQUARE_LAW_SPREAD = 2
# The first frame is also rectified in this many pieces, whose variance gives a short run's tolerance.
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

    def is_enough_for(self, circuit_power_w: float) -> bool:
        """Plans sit exactly on the circuit's need, so only a shortfall beyond the tolerance counts."""
        most_shortfall = _MOST_TONE_SHORTFALL if self.is_steady else MOST_DATA_SHORTFALL
        return self.dc_w + min(self.dc_tolerance_w, circuit_power_w * most_shortfall) >= circuit_power_w


@kernel
def _without_fluctuation(combined_w: Floats, share: float, linear_w: Floats, mean_w: float) -> Floats:
    """Return each symbol's reading r_i = s p_i − b (q_i − E[q]), with b = min(s Σ p / Σ q, 1).

    p = `combined_w` is the measured power, of which the rectenna gets s = `share`. q = `linear_w` is what the
    symbols that were sent would bring it through linear hardware, and E[q] = `mean_w`.
    """
    total_w = 0.0
    linear_total_w = 0.0
    for i in range(combined_w.size):
        total_w += share * combined_w[i]
        linear_total_w += linear_w[i]
    # A compressing amplifier passes on less of the fluctuation. If nothing was sent, b does not matter.
    slope = min(total_w / linear_total_w if linear_total_w else total_w, 1.0)
    readings_w = np.empty(combined_w.size)
    for i in range(combined_w.size):
        readings_w[i] = share * combined_w[i] - slope * (linear_w[i] - mean_w)
    return readings_w


class Harvester:
    """`shares` is the part of each mobile's combined power that goes to its rectenna."""

    def __init__(self, rectenna: Rectenna, layout: FrameLayout, air: Air, shares: Floats) -> None:
        self._rectenna = rectenna
        self._layout = layout
        self._air = air
        self._shares = shares
        # Power gains up to each rectenna, (n_layers, n_mobiles, fft_size).
        self._bin_gains = (shares[:, None] * abs_squared(air.gains)).astype(np.float32)
        self._mean_arrivals_w = np.einsum("lmf,lf->m", self._bin_gains, layout.bin_powers_w(air.powers_w))

    def feed(self, combined: Samples, sent: list[Samples], mobile: int, frame: Frame) -> None:
        """Measure the rectenna's share of a combiner's grid. `sent` is what the transmitter was given."""
        share = float(self._shares[mobile])
        if frame.keeps_samples:
            name = f"{self._air.label}mobile{mobile}/rectenna"
            frame.keep_grid(name, combined * math.sqrt(share), self._air.prefix)
        rows = combined[self._air.first_row :]
        combined_w = symbol_powers_w(rows)
        if self._air.is_tones:
            readings_w = share * combined_w
        else:
            linear_w = self._linear_powers_w([grid[self._air.first_row :] for grid in sent], mobile)
            readings_w = _without_fluctuation(combined_w, share, linear_w, self._mean_arrivals_w[mobile])
        frame.measurement.rf_inputs[mobile] = PowerMeter.of(readings_w)
        if self._rectenna.needs_samples:
            frame.measurement.dc_outputs[mobile] = self._rectify(rows, combined_w, readings_w, 1)
            if frame.number == 0 and not self._air.is_tones:
                frame.measurement.dc_pieces[mobile] = self._rectify(rows, combined_w, readings_w, _PIECES)

    def harvests(self, measurement: Measurement, miss_chance: float) -> list[Harvest]:
        return [self._harvest(measurement, mobile, miss_chance) for mobile in measurement.rf_inputs]

    def _linear_powers_w(self, sent: list[Samples], mobile: int) -> Floats:
        """Return what each symbol that was sent would bring through linear hardware."""
        if len(sent) == 1:
            return symbol_powers_w(sent[0], self._bin_gains[0, mobile])
        gains = (self._air.gains[:, mobile] * math.sqrt(self._shares[mobile])).astype(np.complex64)
        return symbol_powers_w(superposed(sent, gains))

    def _rectify(self, rows: Samples, combined_w: Floats, readings_w: Floats, n_pieces: int) -> PowerMeter:
        """Scale `rows` from the powers `combined_w` to `readings_w`, and rectify them, a piece at a time."""
        prefix_samples = ENVELOPE_OVERSAMPLING * self._air.prefix
        envelope_rate_hz = ENVELOPE_OVERSAMPLING * self._layout.numerology.sample_rate_hz
        outputs_w = []
        for piece in np.array_split(np.arange(len(rows)), min(n_pieces, len(rows))):
            scale = math.sqrt(_ratio(max(readings_w[piece].sum(), 0.0), combined_w[piece].sum()))
            envelope = ofdm.modulate(
                ofdm.oversample(rows[piece] * scale, ENVELOPE_OVERSAMPLING), prefix_samples
            )
            outputs_w.append(self._rectenna.harvest_w(envelope, envelope_rate_hz))
        return PowerMeter.of(np.array(outputs_w))

    def _harvest(self, measurement: Measurement, mobile: int, miss_chance: float) -> Harvest:
        """Return a mobile's mean powers. Each true mean is beyond its tolerance with `miss_chance`."""
        inputs = measurement.rf_inputs[mobile]
        input_w = max(inputs.mean_w, 0.0)
        input_tolerance_w = self._input_tolerance_w(inputs, self._shares[mobile], miss_chance)

        # On the rectenna's curve for one steady tone.
        dc_w = self._rectenna.output_w(input_w)
        input_bounds_w = (max(input_w - input_tolerance_w, 0.0), input_w + input_tolerance_w)
        dc_tolerance_w = max(abs(self._rectenna.output_w(bound_w) - dc_w) for bound_w in input_bounds_w)

        if self._rectenna.needs_samples:
            outputs = measurement.dc_outputs[mobile]
            if self._air.is_tones:
                # The relative tolerance is that on the curve, or the square law's if that is steeper.
                by_square_law = _ratio(_SQUARE_LAW_SPREAD * input_tolerance_w, input_w)
                dc_tolerance_w = max(_ratio(dc_tolerance_w, dc_w), by_square_law) * outputs.mean_w
            else:
                pieces = measurement.dc_pieces[mobile]
                dc_tolerance_w = self._envelope_tolerance_w(outputs, pieces, miss_chance)
            dc_w = outputs.mean_w
        return Harvest(
            rf_input_w=input_w,
            rf_tolerance_w=input_tolerance_w,
            dc_w=dc_w,
            dc_tolerance_w=dc_tolerance_w,
            is_steady=self._air.is_tones,
        )

    def _input_tolerance_w(self, inputs: PowerMeter, share: float, miss_chance: float) -> float:
        """Return z √(σ² / n) for n readings, plus rounding. A Gaussian lies beyond ±z with `miss_chance`.

        The variance σ² is at least 2 P N, from the beat of the power P with the noise N of one bin.
        """
        input_w = max(inputs.mean_w, 0.0)
        bin_noise_w = share * self._air.noise_w / self._layout.numerology.fft_size
        variance_w2 = max(2 * input_w * bin_noise_w, inputs.variance_w2)
        gaussian_quantile = -scipy.special.ndtri(miss_chance / 2)
        return float(
            gaussian_quantile * math.sqrt(variance_w2 / inputs.n_readings) + POWER_RESOLUTION * input_w
        )

    def _envelope_tolerance_w(self, frames: PowerMeter, pieces: PowerMeter, miss_chance: float) -> float:
        """Random data's envelope makes a diode's output vary even at a known power.

        The tolerance is that from the variance between frames, or from that between the first frame's pieces,
        whichever is less.
        """
        # A frame has an independent energy in each cell. The square law makes them count for fewer.
        n_independent = self._layout.width * self._layout.data_symbols / _SQUARE_LAW_SPREAD**2
        one_frame_tolerance_w = pieces.tolerance_w(miss_chance, n_independent / pieces.n_readings)
        from_pieces_w = one_frame_tolerance_w / math.sqrt(frames.n_readings)
        return min(frames.tolerance_w(miss_chance, n_independent), from_pieces_w)


def _ratio(part_w: float, whole_w: float) -> float:
    """Return `part_w` / `whole_w`, as a factor for a power. Where `whole_w` is 0, so is that power."""
    return part_w / whole_w if whole_w else part_w


def affordable_shares(harvests: list[Harvest], planned_w: Floats, circuit_power_w: Floats) -> Floats:
    """A mobile sends its planned power, or its measured surplus if that is less. Return each one's share."""
    harvest_w = np.array([harvest.dc_w for harvest in harvests])
    surplus_w = harvest_w - circuit_power_w
    # In a quiet channel the whole planned power can be smaller than the harvest's rounding error.
    is_short = (planned_w > 0) & (planned_w - surplus_w > _HARVEST_ROUNDING * harvest_w)
    shares = np.ones(len(harvests))
    np.divide(np.maximum(surplus_w, 0), planned_w, out=shares, where=is_short)
    return shares
