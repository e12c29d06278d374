"""A half-wave diode rectifier, driven by the RF envelope sample by sample.

    source ── source resistance ── series resistance ── junction ──┬───────────┬── v
                                                               capacitor      load

The source has the open-circuit amplitude A = sqrt(8 R_source) |x|, so |x|² is its available power, which a
passive circuit cannot exceed. The capacitor holds v still during one cycle of the carrier, which leaves

    C dv/dt = mean over φ of i(A cos φ − v) − v / R_load

with i(u) the static current of the junction and both resistances. That equation is solved over one sample
period for a grid of (v, A), once; the sample loop only interpolates the result, so it is stable for any RC.
`rf.diode_steps` holds those numerics.
"""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import scipy

from swipt_phy.base.arrays import Floats, Samples, Singles
from swipt_phy.base.errors import InputError
from swipt_phy.rf import diode_steps
from swipt_phy.rf.frontend import sum_of_squares
from swipt_phy.rf.rectenna import Rectenna, table_inputs_w, tabulate

THERMAL_VOLTAGE_V = 0.025865  # at 27 °C, the temperature of SPICE models

# The grids behind a step table, at a refinement of 1.
_AMPLITUDE_CELLS = 512
_VOLTAGE_CELLS = 256
_CURRENT_CELLS = 16_384
_CARRIER_PHASES = 64  # in half a cycle, which the other half mirrors
# A table spans the envelope's peak. Past this peak-to-mean power, the weaker samples may need finer cells,
# so the cells are halved until the outputs of two tables agree within this relative tolerance.
_MAX_UNREFINED_PAPR = 64
_REFINEMENTS = (0.5, 1.0, 2.0, 4.0)
_REFINEMENT_TOLERANCE = 0.02
# Below this amplitude, rectification is lost in rounding. Smaller drives are scaled up, by the square law.
_MIN_AMPLITUDE_V = 2.0**-16
# The least span of a table's output voltages over that of its amplitudes, so that no cell has zero width.
_MIN_VOLTAGE_RATIO = 1e-18
# A start from an empty capacitor is forgotten after this many time constants.
_SETTLING_TIME_CONSTANTS = 14

# The spline of ln(output) against ln(input), from which a transfer curve is tabulated.
_SPLINE_KNOTS_PER_DECADE = 5
_SPLINE_TOLERANCE = 7e-4
_SPLINE_REFINEMENTS = 7
_MIN_EFFICIENCY = 1e-30  # keeps the logarithm finite

# The capacitor's reactance at the carrier, over the resistance across it. Up to this, ngspice is within 1 %.
_MAX_REACTANCE_RATIO = 0.2
# The breakdown current at 0 V, over the saturation current.
_MAX_BREAKDOWN_LEAKAGE = 1e-3


class _SteadyState(NamedTuple):
    """What `diode_steps` needs to run a periodic block, and the scale of its result."""

    steps: Singles
    cells_per_magnitude: float  # on the table's axis of amplitudes
    start_cells: float  # the output voltage as the block begins
    volts_per_cell: float  # of the output voltage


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
        parallel_ohm = 1 / (1 / self._total_series_ohm + 1 / self.load_ohm)
        min_capacitance_f = 1 / (2 * math.pi * carrier_hz * _MAX_REACTANCE_RATIO * parallel_ohm)
        if self.capacitance_f < min_capacitance_f:
            raise InputError(
                f"rectenna.capacitance_f: {self.capacitance_f:g} F is no near short at a carrier of "
                f"{carrier_hz:g} Hz; this circuit needs more than {min_capacitance_f:.3g} F"
            )
        leakage_a = self.breakdown_current_a * math.exp(-self.breakdown_v / self._slope_v)
        if leakage_a > _MAX_BREAKDOWN_LEAKAGE * self.saturation_current_a:
            raise InputError(
                "rectenna.breakdown_v: is so low that this junction breaks down with no voltage across it; "
                "raise it or saturation_current_a, or lower breakdown_current_a"
            )

    def harvest_w(self, samples_sqrt_w: Samples, sample_rate_hz: float) -> float:
        """Return the DC power once this block, repeated, has settled. (n_samples,) -> float."""
        return self._periodic_output_w(_magnitudes(samples_sqrt_w), 1.0, sample_rate_hz)

    def harvest_and_gradient(self, magnitudes: Floats, sample_rate_hz: float) -> tuple[float, Floats]:
        """Return `harvest_w` on the unrefined table, and its derivative by each |x| in √W. (n_samples,).

        Of P = mean(v)² / R_load, that is 2 mean(v) / R_load times the derivative of mean(v).
        """
        magnitudes_32 = magnitudes.astype(np.float32)
        gradient = np.zeros(magnitudes.size)
        if not magnitudes_32.any():
            return 0.0, gradient
        state = self._steady_state(magnitudes_32, 1.0, sample_rate_hz, refinement=1.0)
        mean_v = state.volts_per_cell * diode_steps.run_block_with_gradient(
            magnitudes_32, state.cells_per_magnitude, state.steps, state.start_cells, gradient
        )
        chain_factor = 2 * mean_v * state.volts_per_cell * state.cells_per_magnitude / self.load_ohm
        return mean_v**2 / self.load_ohm, gradient * chain_factor

    def transfer_curve(
        self, envelope: Samples, sample_rate_hz: float, max_input_w: float
    ) -> tuple[Floats, Floats]:
        if max_input_w <= 0:
            return super().transfer_curve(envelope, sample_rate_hz, max_input_w)
        magnitudes = _magnitudes(envelope)

        def output_w(input_w: float) -> float:
            return self._periodic_output_w(magnitudes, input_w, sample_rate_hz)

        return tabulate(_log_log_spline(output_w, max_input_w), max_input_w)

    def current_a(self, across_v: Floats) -> Floats:
        """Return the static current i(u) for the voltage u across the junction and both resistances, R.

        With the junction's voltage v_j = u − R i, the ideality n and the breakdown voltage BV,

            i = I_s (exp(v_j / n V_t) − 1) − I_knee exp(−(v_j + BV) / n V_t)

        The two exponentials never matter together, so each is solved as if the other were zero.
        """
        # SPICE takes IS × BV / Vt off IBV. Doing the same gives data-sheet parameters the same meaning.
        excess_a = self.breakdown_current_a - self.saturation_current_a * self.breakdown_v / THERMAL_VOLTAGE_V
        knee_a = self.saturation_current_a + max(excess_a, 0.0)
        saturation_drop_v = self.saturation_current_a * self._total_series_ohm

        def exponentials_a(u_v: Floats | float) -> Floats:
            forward_a = self._exponential_a(self.saturation_current_a, u_v + saturation_drop_v)
            breakdown_a = self._exponential_a(knee_a, -u_v - saturation_drop_v - self.breakdown_v)
            return forward_a - breakdown_a

        # The second term is I_s, in the form that makes i(0) exactly zero.
        return exponentials_a(across_v) - exponentials_a(0.0)

    @property
    def _slope_v(self) -> float:
        """n V_t, the voltage over which the junction's current grows by a factor of e."""
        return self.ideality * THERMAL_VOLTAGE_V

    @property
    def _total_series_ohm(self) -> float:
        return self.source_resistance_ohm + self.series_resistance_ohm

    def _exponential_a(self, scale_a: float, drive_v: Floats | float) -> Floats:
        """Solve i = I exp((u − R i) / n V_t) for the scale I and the drive u.

        i = (n V_t / R) ω(ln(I R / n V_t) + u / n V_t), where Wright's ω(z) is Lambert's W(exp z).
        """
        exponent = math.log(scale_a * self._total_series_ohm / self._slope_v) + drive_v / self._slope_v
        return np.asarray(self._slope_v / self._total_series_ohm * scipy.special.wrightomega(exponent))

    def _outputs_w(self, inputs_w: Floats) -> Floats:
        amplitudes_v = np.sqrt(8 * self.source_resistance_ohm * inputs_w)
        outputs_v = [_tone_output_v(self, amplitude_v) for amplitude_v in amplitudes_v]
        return np.array([output_v**2 / self.load_ohm for output_v in outputs_v])

    def _periodic_output_w(self, magnitudes: Singles, scale_w: float, sample_rate_hz: float) -> float:
        """Return the DC power for the periodic input power scale_w × magnitudes²."""

        def output_w(refinement: float) -> float:
            state = self._steady_state(magnitudes, scale_w, sample_rate_hz, refinement)
            _, mean_cells = diode_steps.run_block(
                magnitudes, state.cells_per_magnitude, state.steps, state.start_cells
            )
            return (state.volts_per_cell * mean_cells) ** 2 / self.load_ohm

        peak = float(magnitudes.max(initial=0.0))
        if not math.isfinite(peak):
            raise ValueError("samples must be finite")
        if peak * scale_w == 0:
            return 0.0
        papr = peak**2 * magnitudes.size / sum_of_squares(magnitudes)
        if papr <= _MAX_UNREFINED_PAPR:
            return output_w(refinement=1.0)
        for coarse_w, fine_w in itertools.pairwise(map(output_w, _REFINEMENTS)):
            if abs(coarse_w - fine_w) <= _REFINEMENT_TOLERANCE * fine_w:
                return fine_w
        raise InputError(
            f"rectenna.model: the diode cannot resolve an envelope that peaks {10 * math.log10(papr):.0f} dB "
            "above its mean; use fewer tones, or take lone spikes out of the samples"
        )

    def _steady_state(
        self, magnitudes: Singles, scale_w: float, sample_rate_hz: float, refinement: float
    ) -> _SteadyState:
        """Pick a step table for the input power scale_w × magnitudes², and find the settled first voltage."""
        volts_per_magnitude = math.sqrt(8 * self.source_resistance_ohm * scale_w)
        peak_v = volts_per_magnitude * float(magnitudes.max())
        # Ranges are powers of two, so that the blocks of a run share a table or two.
        range_v = max(2.0 ** math.ceil(math.log2(peak_v)), _MIN_AMPLITUDE_V)
        steps, volts_per_cell = _step_table(self, range_v, float(sample_rate_hz), refinement)
        # A weak drive is raised by this factor, and the output voltage lowered by its square.
        boost = max(_MIN_AMPLITUDE_V / peak_v, 1.0)
        n_amplitude_cells = steps.shape[1] - 1
        cells_per_magnitude = boost * volts_per_magnitude * n_amplitude_cells / range_v

        settling_s = _SETTLING_TIME_CONSTANTS * self.load_ohm * self.capacitance_f
        n_settling = math.ceil(settling_s * sample_rate_hz)
        if n_settling <= magnitudes.size:
            # The block's end precedes its start. From 0 V, the net change is the voltage reached.
            start_cells, _ = diode_steps.run_block(magnitudes[-n_settling:], cells_per_magnitude, steps, 0.0)
        else:
            start_cells = diode_steps.periodic_start(magnitudes, cells_per_magnitude, steps)
        return _SteadyState(steps, cells_per_magnitude, start_cells, volts_per_cell / boost**2)


def _magnitudes(samples: Samples) -> Singles:
    if samples.ndim != 1:
        raise ValueError(f"samples must have shape (n_samples,), got {samples.shape}")
    return np.ascontiguousarray(np.abs(samples), dtype=np.float32)


def _log_log_spline(output_w: Callable[[float], float], max_input_w: float) -> Callable[[Floats], Floats]:
    """Return a cubic spline through `output_w`, each call of which costs a pass over the envelope."""

    @functools.cache
    def log_output(log_input: float) -> float:
        input_w = math.exp(log_input)
        return math.log(max(output_w(input_w), _MIN_EFFICIENCY * input_w))

    knots = np.log(table_inputs_w(max_input_w, _SPLINE_KNOTS_PER_DECADE))
    # Intervals whose midpoint is missed are halved: the onset of breakdown is a corner.
    for _ in range(_SPLINE_REFINEMENTS):
        spline = scipy.interpolate.CubicSpline(knots, [log_output(knot) for knot in knots])
        midpoints = (knots[1:] + knots[:-1]) / 2
        errors = np.abs(spline(midpoints) - [log_output(midpoint) for midpoint in midpoints])
        knots = np.union1d(knots, midpoints[errors > _SPLINE_TOLERANCE])

    def outputs_w(inputs_w: Floats) -> Floats:
        log_inputs = np.log(inputs_w)
        clamped = np.maximum(log_inputs, knots[0])
        # Below the first knot, the diode is a square-law detector: the slope is 2.
        return np.asarray(np.exp(spline(clamped) + 2 * (log_inputs - clamped)))

    return outputs_w


def _carrier_cosines(n_phases: int) -> Floats:
    """Return cos φ at the midpoints of equal parts of half a cycle."""
    return np.cos(np.pi * (np.arange(n_phases) + 0.5) / n_phases)


def _tone_output_v(diode: Diode, amplitude_v: float) -> float:
    """Return the output voltage for a steady tone: the root of C dv/dt = 0."""
    if amplitude_v < _MIN_AMPLITUDE_V / 4:
        return _tone_output_v(diode, _MIN_AMPLITUDE_V) * (amplitude_v / _MIN_AMPLITUDE_V) ** 2
    source_v = amplitude_v * _carrier_cosines(4 * _CARRIER_PHASES)

    def charging_a(output_v: float) -> float:
        return float(np.mean(diode.current_a(source_v - output_v))) - output_v / diode.load_ohm

    if charging_a(0.0) <= 0:
        return 0.0
    root_v = scipy.optimize.brentq(
        charging_a, 0.0, amplitude_v, xtol=diode_steps.NO_ABSOLUTE_TOLERANCE, rtol=1e-10, disp=False
    )
    return float(root_v)


@functools.lru_cache(maxsize=128)
def _step_table(
    diode: Diode, range_v: float, sample_rate_hz: float, refinement: float
) -> tuple[Singles, float]:
    """Return the step table for amplitudes from 0 to `range_v`, and the volts in a cell of the output."""
    # No input within the range lifts v above the highest steady value, which breakdown may put below the
    # range's top. A margin of 5 % keeps v off the table's edge.
    highest_v = max(_tone_output_v(diode, range_v * fraction) for fraction in (0.25, 0.5, 1.0))
    cells = np.arange(refinement * _VOLTAGE_CELLS + 1)
    volts_per_cell = max(1.05 * highest_v, _MIN_VOLTAGE_RATIO * range_v) / float(cells[-1])
    outputs_v = cells * volts_per_cell
    charging_a = _rectified_currents_a(diode, range_v, outputs_v, refinement) - outputs_v / diode.load_ohm
    # dv/dt = i / C, in cells per sub-step.
    rates = charging_a / (volts_per_cell * diode.capacitance_f * sample_rate_hz * diode_steps.SUB_STEPS)
    return diode_steps.integrate_one_sample(rates), volts_per_cell


def _rectified_currents_a(diode: Diode, range_v: float, outputs_v: Floats, refinement: float) -> Floats:
    """Return the mean over φ of i(A cos φ − v), for A from 0 to `range_v`. -> (n_amplitudes, n_outputs)."""
    # i(u) is tabulated once, from −max_v to max_v: 1 % beyond any u that occurs.
    max_v = 1.01 * (range_v + outputs_v[-1])
    n_cells = int(refinement * _CURRENT_CELLS)
    currents_a = diode.current_a(np.linspace(-max_v, max_v, n_cells + 1))
    cells_per_v = n_cells / (2 * max_v)
    amplitudes_v = np.linspace(0, range_v, int(refinement * _AMPLITUDE_CELLS) + 1)
    source_v = np.outer(amplitudes_v, _carrier_cosines(_CARRIER_PHASES))
    drives = cells_per_v * (source_v + max_v)
    means_a = np.zeros((amplitudes_v.size, outputs_v.size))
    diode_steps.average_over_carrier(currents_a, drives, cells_per_v * outputs_v, means_a)
    return means_a
