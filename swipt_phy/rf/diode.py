"""A half-wave diode rectifier, driven by the RF envelope sample by sample.

    source ── source resistance ── series resistance ── junction ──┬───────────┬── v
                                                               capacitor      load

The source has the open-circuit amplitude A = sqrt(8 R_source) |x|, so |x|² is its available power, which a
passive circuit cannot exceed. The capacitor holds v still during one cycle of the carrier, which leaves

    C dv/dt = mean over φ of i(A cos φ − v) − v / R_load

with i(u) the static current of the junction and both resistances. That equation is solved over one sample
period for a grid of (v, A), once; the sample loop only interpolates the result, so it is stable for any RC.
"""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from swipt_phy.base.arrays import Floats, Samples, Singles
from swipt_phy.base.errors import InputError
from swipt_phy.compute.jit import fast_kernel, kernel
from swipt_phy.rf.frontend import sum_of_squares
from swipt_phy.rf.rectenna import Rectenna, table_inputs_w, tabulate

THERMAL_VOLTAGE_V = 0.025865  # at 27 °C, the temperature of SPICE models

_AMPLITUDE_CELLS = 512
_VOLTAGE_CELLS = 256
_CURRENT_CELLS = 16_384
_CARRIER_PHASES = 64
_STEP_HALVINGS = 6
_SPLINE_ERROR = 7e-4
_SPLINE_REFINEMENTS = 7
# A start from an empty capacitor is forgotten after this many time constants.
_SETTLING_RC = 14
# Below this amplitude, rectification is lost in rounding. Smaller drives are scaled up, by the square law.
_LEAST_RANGE_V = 2.0**-16
# A table spans the envelope's peak. Past this peak-to-mean power, the rest may need finer cells, so they are
# halved until two tables agree.
_PLAIN_PAPR = 64
_FINENESSES = (0.5, 1.0, 2.0, 4.0)
_AGREEMENT = 0.02
# The capacitor's reactance at the carrier, over the resistance across it. Up to this, ngspice is within 1 %.
_NEAR_SHORT = 0.2


@dataclass(frozen=True, kw_only=True)
class Diode(Rectenna):
    """The circuit above. Its DC output is mean(v)² / R_load: ripple does not count."""

    needs_samples: ClassVar[bool] = True

    source_resistance_ohm: float
    series_resistance_ohm: float
    saturation_current_a: float
    ideality: float
    breakdown_v: float
    breakdown_current_a: float
    capacitance_f: float
    load_ohm: float

    def check(self, carrier_hz: float) -> None:
        """Refuse a circuit that the equation above does not describe."""
        across_ohm = 1 / (1 / (self.source_resistance_ohm + self.series_resistance_ohm) + 1 / self.load_ohm)
        least_f = 1 / (2 * math.pi * carrier_hz * _NEAR_SHORT * across_ohm)
        if self.capacitance_f < least_f:
            raise InputError(
                f"rectenna.capacitance_f: {self.capacitance_f:g} F is no near short at a carrier of "
                f"{carrier_hz:g} Hz; this circuit needs more than {least_f:.3g} F"
            )
        leak_a = self.breakdown_current_a * math.exp(-self.breakdown_v / (self.ideality * THERMAL_VOLTAGE_V))
        if leak_a > 1e-3 * self.saturation_current_a:
            raise InputError(
                "rectenna.breakdown_v: is so low that this junction breaks down with no voltage across it; "
                "raise it or saturation_current_a, or lower breakdown_current_a"
            )

    def harvest_w(self, samples_sqrt_w: Samples, sample_rate_hz: float) -> float:
        """Return the DC power once this block, repeated, has settled. (n_samples,) -> float."""
        return self._settled_w(_magnitudes(samples_sqrt_w), 1.0, sample_rate_hz)

    def harvest_and_slopes(self, magnitudes: Floats, sample_rate_hz: float) -> tuple[float, Floats]:
        """Return `harvest_w` on the plain table, and its derivative by each magnitude. (n_samples,)."""
        singles, slopes = magnitudes.astype(np.float32), np.zeros(magnitudes.size)
        if not singles.any():
            return 0.0, slopes
        steps, cell_v, cells_per_unit, start = self._settle(singles, 1.0, sample_rate_hz, 1.0)
        mean_v = cell_v * _follow_back(singles, cells_per_unit, steps, start, slopes)
        return mean_v**2 / self.load_ohm, slopes * (2 * mean_v * cell_v * cells_per_unit / self.load_ohm)

    def transfer_curve(
        self, envelope: Samples, sample_rate_hz: float, max_input_w: float
    ) -> tuple[Floats, Floats]:
        if max_input_w <= 0:
            return super().transfer_curve(envelope, sample_rate_hz, max_input_w)
        magnitudes = _magnitudes(envelope)
        outputs_w = _spline(lambda input_w: self._settled_w(magnitudes, input_w, sample_rate_hz), max_input_w)
        return tabulate(outputs_w, max_input_w)

    def current_a(self, across_v: Floats) -> Floats:
        """Return the static current for a voltage across the junction and both resistances."""
        slope_v = self.ideality * THERMAL_VOLTAGE_V
        resistance_ohm = self.source_resistance_ohm + self.series_resistance_ohm
        # SPICE takes IS × BV / Vt off IBV. Doing the same gives data-sheet parameters the same meaning.
        excess_a = self.breakdown_current_a - self.saturation_current_a * self.breakdown_v / THERMAL_VOLTAGE_V
        knee_a = self.saturation_current_a + max(excess_a, 0.0)

        def branch_a(scale_a: float, drive_v: Floats | float) -> Floats:
            """Solve i = scale exp((drive − R i) / slope)."""
            exponent = math.log(scale_a * resistance_ohm / slope_v) + drive_v / slope_v
            return np.asarray(slope_v / resistance_ohm * scipy.special.wrightomega(exponent))

        def total_a(drive_v: Floats | float) -> Floats:
            leak_v = self.saturation_current_a * resistance_ohm
            forward_a = branch_a(self.saturation_current_a, drive_v + leak_v)
            return forward_a - branch_a(knee_a, -drive_v - leak_v - self.breakdown_v)

        return total_a(across_v) - total_a(0.0)

    def _outputs_w(self, inputs_w: Floats) -> Floats:
        amplitudes_v = np.sqrt(8 * self.source_resistance_ohm * inputs_w)
        return np.array([_steady_v(self, amplitude_v) ** 2 / self.load_ohm for amplitude_v in amplitudes_v])

    def _settled_w(self, magnitudes: Singles, scale_w: float, sample_rate_hz: float) -> float:
        """Return the DC power for the periodic input power scale_w × magnitudes²."""

        def output_w(fineness: float) -> float:
            steps, cell_v, cells_per_unit, start = self._settle(magnitudes, scale_w, sample_rate_hz, fineness)
            return (cell_v * _follow(magnitudes, cells_per_unit, steps, start)[1]) ** 2 / self.load_ohm

        peak = float(magnitudes.max(initial=0.0))
        if not math.isfinite(peak):
            raise ValueError("samples must be finite")
        if peak * scale_w == 0:
            return 0.0
        papr = peak**2 * magnitudes.size / sum_of_squares(magnitudes)
        if papr <= _PLAIN_PAPR:
            return output_w(1.0)
        for coarse_w, fine_w in itertools.pairwise(map(output_w, _FINENESSES)):
            if abs(coarse_w - fine_w) <= _AGREEMENT * fine_w:
                return fine_w
        raise InputError(
            f"rectenna.model: the diode cannot resolve an envelope that peaks {10 * math.log10(papr):.0f} dB "
            "above its mean; use fewer tones, or take lone spikes out of the samples"
        )

    def _settle(
        self, magnitudes: Singles, scale_w: float, sample_rate_hz: float, fineness: float
    ) -> tuple[Singles, float, float, float]:
        """Return the step table, its volts per cell, its cells per magnitude, and the first voltage."""
        volts_per_unit = math.sqrt(8 * self.source_resistance_ohm * scale_w)
        peak_v = volts_per_unit * float(magnitudes.max())
        # Ranges are powers of two, so that the blocks of a run share a table or two.
        range_v = max(2.0 ** math.ceil(math.log2(peak_v)), _LEAST_RANGE_V)
        steps, cell_v = _step_table(self, range_v, float(sample_rate_hz), fineness)
        boost = max(_LEAST_RANGE_V / peak_v, 1.0)
        cells_per_unit = boost * volts_per_unit * (steps.shape[1] - 1) / range_v

        settling_samples = math.ceil(_SETTLING_RC * self.load_ohm * self.capacitance_f * sample_rate_hz)
        if settling_samples <= magnitudes.size:
            start = _follow(magnitudes[-settling_samples:], cells_per_unit, steps, 0.0)[0]
        else:
            start = _periodic_start(magnitudes, cells_per_unit, steps)
        return steps, cell_v / boost**2, cells_per_unit, start


def _magnitudes(samples: Samples) -> Singles:
    if samples.ndim != 1:
        raise ValueError(f"samples must have shape (n_samples,), got {samples.shape}")
    return np.ascontiguousarray(np.abs(samples), dtype=np.float32)


def _spline(output_w: Callable[[float], float], max_input_w: float) -> Callable[[Floats], Floats]:
    """Return a cheap stand-in for `output_w`, each call of which is a pass over the envelope."""

    @functools.cache
    def log_output(level: float) -> float:
        return math.log(max(output_w(math.exp(level)), 1e-30 * math.exp(level)))

    levels = np.log(table_inputs_w(max_input_w, 5))
    # The onset of breakdown is a corner, which needs closer levels than the rest.
    for _ in range(_SPLINE_REFINEMENTS):
        spline = scipy.interpolate.CubicSpline(levels, [log_output(level) for level in levels])
        middles = (levels[1:] + levels[:-1]) / 2
        errors = np.abs(spline(middles) - [log_output(level) for level in middles])
        levels = np.union1d(levels, middles[errors > _SPLINE_ERROR])

    def outputs_w(inputs_w: Floats) -> Floats:
        # Below the levels, the diode is a square-law detector.
        within = np.maximum(np.log(inputs_w), levels[0])
        return np.asarray(np.exp(spline(within) + 2 * (np.log(inputs_w) - within)))

    return outputs_w


def _carrier_cosines(n_phases: int) -> Floats:
    return np.cos(np.pi * (np.arange(n_phases) + 0.5) / n_phases)


def _steady_v(diode: Diode, amplitude_v: float) -> float:
    """Return the output voltage for a steady tone."""
    if amplitude_v < _LEAST_RANGE_V / 4:
        return _steady_v(diode, _LEAST_RANGE_V) * (amplitude_v / _LEAST_RANGE_V) ** 2
    drive_v = amplitude_v * _carrier_cosines(4 * _CARRIER_PHASES)

    def charging_a(output_v: float) -> float:
        return float(np.mean(diode.current_a(drive_v - output_v))) - output_v / diode.load_ohm

    if charging_a(0.0) <= 0:
        return 0.0
    return float(scipy.optimize.brentq(charging_a, 0.0, amplitude_v, xtol=1e-30, rtol=1e-10, disp=False))


def _periodic_start(magnitudes: Singles, cells_per_unit: float, steps: Singles) -> float:
    """Return the voltage, in cells, to which one pass over the block comes back."""

    def drift(start: float) -> float:
        return _follow(magnitudes, cells_per_unit, steps, start)[0]

    if drift(0.0) <= 0:
        return 0.0
    return float(scipy.optimize.brentq(drift, 0.0, len(steps) - 1, xtol=1e-30, rtol=1e-6, disp=False))


@functools.lru_cache(maxsize=128)
def _step_table(
    diode: Diode, range_v: float, sample_rate_hz: float, fineness: float
) -> tuple[Singles, float]:
    """Return the change of v in one sample, in cells, by (voltage, amplitude), and the volts in a cell."""
    # No input within the range lifts v above the highest steady value; the margin keeps it off the edge.
    highest_v = max(_steady_v(diode, range_v * share) for share in (0.25, 0.5, 1.0))
    cells = np.arange(fineness * _VOLTAGE_CELLS + 1)
    cell_v = max(1.05 * highest_v, 1e-18 * range_v) / float(cells[-1])
    charging_a = _rectified_a(diode, range_v, cells * cell_v, fineness) - cells * cell_v / diode.load_ohm
    moves = charging_a / (cell_v * diode.capacitance_f * sample_rate_hz * 2**_STEP_HALVINGS)
    # Backward Euler reaches `cells` from `cells - move`.
    steps = _whole_steps(np.array([np.interp(cells, cells - move, move) for move in moves])).T.copy()
    return np.clip(steps, -cells[:, None], cells[-1] - cells[:, None]).astype(np.float32), cell_v


def _rectified_a(diode: Diode, range_v: float, outputs_v: Floats, fineness: float) -> Floats:
    """Return the diode's mean current over a carrier cycle. -> (n_amplitudes, n_outputs)."""
    reach_v = 1.01 * (range_v + outputs_v[-1])
    n_currents = int(fineness * _CURRENT_CELLS)
    currents_a = diode.current_a(np.linspace(-reach_v, reach_v, n_currents + 1))
    cells_per_v = n_currents / (2 * reach_v)
    amplitudes_v = np.linspace(0, range_v, int(fineness * _AMPLITUDE_CELLS) + 1)
    drives = cells_per_v * (np.outer(amplitudes_v, _carrier_cosines(_CARRIER_PHASES)) + reach_v)
    means_a = np.zeros((amplitudes_v.size, outputs_v.size))
    _average_cycles(currents_a, drives, cells_per_v * outputs_v, means_a)
    return means_a


@kernel
def _whole_steps(steps: Floats) -> Floats:
    """Turn each row's change over a sub-step into that over a sample: each composition doubles the time."""
    last = steps.shape[1] - 1
    doubled = np.empty(last + 1)
    for step in steps:
        for _ in range(_STEP_HALVINGS):
            for cell in range(last + 1):
                reached = min(max(cell + step[cell], 0.0), last)
                below = min(int(reached), last - 1)
                doubled[cell] = step[cell] + step[below] + (reached - below) * (step[below + 1] - step[below])
            for cell in range(last + 1):
                step[cell] = doubled[cell]
    return steps


@fast_kernel
def _average_cycles(currents_a: Floats, drives: Floats, outputs: Floats, means_a: Floats) -> None:
    n_amplitudes, n_phases = drives.shape
    for row in range(n_amplitudes):
        for column in range(outputs.size):
            total_a = 0.0
            for phase in range(n_phases):
                position = drives[row, phase] - outputs[column]
                cell = np.uint64(np.uint32(np.int32(position)))
                low_a, high_a = currents_a[cell], currents_a[cell + np.uint64(1)]
                total_a += low_a + (position - np.floor(position)) * (high_a - low_a)
            means_a[row, column] = total_a / n_phases


@fast_kernel
def _look_up(steps: Singles, voltage: float, amplitude: float) -> tuple[float, float, float]:
    """Return the voltage's step, and that step's derivatives by the voltage and by the amplitude."""
    one = np.uint64(1)
    whole = min(int(amplitude), steps.shape[1] - 2)
    column, share = np.uint64(whole), amplitude - whole
    cell = min(int(voltage), steps.shape[0] - 2)
    row = np.uint64(cell)
    lower_rise = steps[row, column + one] - steps[row, column]
    upper_rise = steps[row + one, column + one] - steps[row + one, column]
    below = steps[row, column] + share * lower_rise
    by_voltage = steps[row + one, column] + share * upper_rise - below
    by_amplitude = lower_rise + (voltage - cell) * (upper_rise - lower_rise)
    return below + (voltage - cell) * by_voltage, by_voltage, by_amplitude


@fast_kernel
def _follow(magnitudes: Singles, cells_per_unit: float, steps: Singles, start: float) -> tuple[float, float]:
    """Return the voltage's net change over the block and its mean, both in cells."""
    voltage = start
    # The net change has its own sum: with a large capacitor it is far below the voltage's last digit.
    drift = 0.0
    total = 0.0
    for n in range(magnitudes.size):
        step = _look_up(steps, voltage, magnitudes[n] * cells_per_unit)[0]
        voltage += step
        drift += step
        total += voltage
    return drift, total / magnitudes.size


@fast_kernel
def _follow_back(
    magnitudes: Singles, cells_per_unit: float, steps: Singles, start: float, slopes: Floats
) -> float:
    """Return the periodic voltage's mean, and put its derivative by each amplitude in `slopes`, in cells."""
    n_samples = magnitudes.size
    decays = np.empty(n_samples)
    voltage, total = start, 0.0
    # Of a nudge to the first voltage: the share that the period forgets, and its sum over the period.
    forgotten = echo = 0.0
    for n in range(n_samples):
        echo += 1 - forgotten
        step, decays[n], slopes[n] = _look_up(steps, voltage, magnitudes[n] * cells_per_unit)
        forgotten -= decays[n] * (1 - forgotten)
        voltage += step
        total += voltage
    # The same sum over all later periods too, carried back to a nudge after each sample.
    echo = echo / forgotten if forgotten > 0 else 0.0
    for n in range(n_samples - 1, -1, -1):
        slopes[n] *= echo / n_samples
        echo = 1 + (1 + decays[n]) * echo
    return total / n_samples
