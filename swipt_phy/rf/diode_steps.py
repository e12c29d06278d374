"""The numerics of `rf.diode`: a table of the output voltage's step in one sample, and its use.

A source of the amplitude a charges a capacitor C through a diode, whose current at the voltage u is i(u).
The capacitor feeds a load R. Averaged over the carrier's phase φ, the output voltage v follows

    dv/dt = f(v, a) = (mean over φ of i(a cos φ − v) − v / R) / C

With a held for one sample period, in which v changes by the step s, that is the recursion

    v[n + 1] = v[n] + s(v[n], a[n])

The step table holds s on an even grid, (n_voltages, n_amplitudes). Here v, s and a count cells of that grid,
so that v = 2.5 lies halfway between rows 2 and 3. `rf.diode` converts from and to volts.

Indices are made unsigned, which spares numba its test for negative ones.
"""

import numpy as np
import scipy

from swipt_phy.base.arrays import Floats, Singles
from swipt_phy.compute.jit import fast_kernel, kernel

# A sample period is integrated in this many sub-steps.
_DOUBLINGS = 6
SUB_STEPS = 2**_DOUBLINGS
# As good as zero, so that only a root search's relative tolerance counts.
NO_ABSOLUTE_TOLERANCE = 1e-30


@fast_kernel
def average_over_carrier(currents_a: Floats, drives: Floats, outputs: Floats, means_a: Floats) -> None:
    """Fill means_a[k, m] with the mean over the phases p of i(drives[k, p] − outputs[m]).

    `currents_a` tabulates i on an even grid of its own, and is interpolated linearly. Voltages here count the
    cells of that grid. `drives`, (n_amplitudes, n_phases), is a cos φ plus the position of u = 0, and
    `outputs`, (n_voltages,), is v. Every difference of the two must lie within the table.
    """
    n_amplitudes, n_phases = drives.shape
    for row in range(n_amplitudes):
        for column in range(outputs.size):
            total_a = 0.0
            for phase in range(n_phases):
                position = drives[row, phase] - outputs[column]
                # ⌊position⌋, by way of 32 bits: AVX2 converts no vector of floats to 64-bit integers.
                cell = np.uint64(np.uint32(np.int32(position)))
                low_a = currents_a[cell]
                high_a = currents_a[cell + np.uint64(1)]
                total_a += low_a + (position - np.floor(position)) * (high_a - low_a)
            means_a[row, column] = total_a / n_phases


def integrate_one_sample(rates: Floats) -> Singles:
    """Return the step table for dv/dt = f(v, a). (n_amplitudes, n_voltages) -> (n_voltages, n_amplitudes).

    `rates` is h f, for the sub-step h. A sub-step is backward Euler, v' = v + h f(v'), which is stable for
    any h. It needs no solver: each grid point v' is reached from v = v' − h f(v'), by the step h f(v'), and
    those pairs are interpolated back on to the grid. That takes a rising v' − h f(v'), which holds because
    f falls as v rises.
    """
    voltages = np.arange(rates.shape[1], dtype=np.float64)
    sub_steps = np.array([np.interp(voltages, voltages - rate, rate) for rate in rates])
    steps = _compose_sub_steps(sub_steps).T.copy()
    # No step may leave the table.
    return np.clip(steps, -voltages[:, None], voltages[-1] - voltages[:, None]).astype(np.float32)


@kernel
def _compose_sub_steps(steps: Floats) -> Floats:
    """Turn each row's change over a sub-step into that over a sample, in place. (n_amplitudes, n_voltages).

    Two steps in a row are one of twice the time: s_2h(v) = s_h(v) + s_h(v + s_h(v)).
    """
    last = steps.shape[1] - 1
    doubled = np.empty(last + 1)
    for step in steps:
        for _ in range(_DOUBLINGS):
            for cell in range(last + 1):
                reached = min(max(cell + step[cell], 0.0), last)
                below = min(int(reached), last - 1)
                doubled[cell] = step[cell] + step[below] + (reached - below) * (step[below + 1] - step[below])
            for cell in range(last + 1):
                step[cell] = doubled[cell]
    return steps


@fast_kernel
def _look_up(steps: Singles, voltage: float, amplitude: float) -> tuple[float, float, float]:
    """Return s(v, a), ∂s/∂v and ∂s/∂a, by bilinear interpolation. The last cells extend past the table."""
    one = np.uint64(1)
    amplitude_cell = min(int(amplitude), steps.shape[1] - 2)
    column = np.uint64(amplitude_cell)
    amplitude_fraction = amplitude - amplitude_cell
    voltage_cell = min(int(voltage), steps.shape[0] - 2)
    row = np.uint64(voltage_cell)
    # First along the amplitude, on the rows below and above the voltage; then between those rows.
    lower_slope = steps[row, column + one] - steps[row, column]
    upper_slope = steps[row + one, column + one] - steps[row + one, column]
    lower_step = steps[row, column] + amplitude_fraction * lower_slope
    upper_step = steps[row + one, column] + amplitude_fraction * upper_slope
    ds_dv = upper_step - lower_step
    voltage_fraction = voltage - voltage_cell
    ds_da = lower_slope + voltage_fraction * (upper_slope - lower_slope)
    return lower_step + voltage_fraction * ds_dv, ds_dv, ds_da


@fast_kernel
def run_block(
    magnitudes: Singles, cells_per_magnitude: float, steps: Singles, start: float
) -> tuple[float, float]:
    """Run the recursion from v[0] = `start`, with a[n] = magnitudes[n] × `cells_per_magnitude`.

    Returns:
        The net change v[N] − v[0] over the N samples, and the mean of v[1] to v[N].
    """
    voltage = start
    # The net change has its own sum: with a large capacitor it is far below the voltage's last digit.
    net_change = 0.0
    voltage_sum = 0.0
    for n in range(magnitudes.size):
        step = _look_up(steps, voltage, magnitudes[n] * cells_per_magnitude)[0]
        voltage += step
        net_change += step
        voltage_sum += voltage
    return net_change, voltage_sum / magnitudes.size


def periodic_start(magnitudes: Singles, cells_per_magnitude: float, steps: Singles) -> float:
    """Return the v[0] for which v[N] = v[0]: the steady state of the repeated block, by shooting.

    No step leaves the table, so the net change from its top is at most zero. If that from 0 is positive,
    the root lies between the two.
    """

    def net_change(start: float) -> float:
        return run_block(magnitudes, cells_per_magnitude, steps, start)[0]

    if net_change(0.0) <= 0:
        return 0.0
    highest = len(steps) - 1
    return float(
        scipy.optimize.brentq(net_change, 0.0, highest, xtol=NO_ABSOLUTE_TOLERANCE, rtol=1e-6, disp=False)
    )


@fast_kernel
def run_block_with_gradient(
    magnitudes: Singles, cells_per_magnitude: float, steps: Singles, start: float, gradient: Floats
) -> float:
    """Return the mean of v in the steady state, and fill `gradient` with its derivative by each a[n].

    `magnitudes` and `gradient` are (N,), and `start` must be the steady state's v[0].

    This is the adjoint method. With d[n] = ∂s/∂v at sample n, the adjoint λ[n] is what a unit change of v[n]
    adds to the sum of v from then on, over all later periods. G[n] is what is left of a change of v[0]:

        λ[n] = 1 + (1 + d[n]) λ[n + 1]
        λ[N] = λ[0] = Σ_{n<N} G[n] / (1 − G[N]),    with G[n] = Π_{m<n} (1 + d[m])
        gradient[n] = λ[n + 1] ∂s/∂a / N
    """
    n_samples = magnitudes.size
    ds_dv = np.empty(n_samples)
    voltage = start
    voltage_sum = 0.0
    decayed = 0.0  # 1 − G[n], which keeps its digits where a large capacitor holds G near 1
    response_sum = 0.0  # Σ G[n]
    for n in range(n_samples):
        response_sum += 1 - decayed
        step, ds_dv[n], gradient[n] = _look_up(steps, voltage, magnitudes[n] * cells_per_magnitude)
        decayed -= ds_dv[n] * (1 - decayed)
        voltage += step
        voltage_sum += voltage
    # λ[N]. If a change does not decay, the sum over later periods has no limit, and is left out.
    adjoint = response_sum / decayed if decayed > 0 else 0.0
    for n in range(n_samples - 1, -1, -1):
        gradient[n] *= adjoint / n_samples  # it held ∂s/∂a so far
        adjoint = 1 + (1 + ds_dv[n]) * adjoint
    return voltage_sum / n_samples
