"""Power on its way to the mobiles: the budget, trained beams and each harvest."""

from collections.abc import Iterator

import numpy as np

from swipt_phy.base.arrays import squared
from swipt_phy.base.units import to_db
from swipt_phy.link.checks.observation import Observation, side
from swipt_phy.plan.allocation import is_over_budget
from swipt_phy.plan.planning import Plan
from swipt_phy.plan.training import training_of


def check_budget(plan: Plan, seen: Observation) -> list[str]:
    budget_w, width = plan.scenario.base_station.power_w, seen.transmitter.layout.width
    planned_w = plan.design.peak_w
    if is_over_budget(planned_w, budget_w) if plan.own else planned_w > budget_w * (1 + 1e-6):
        return [f"the planned {planned_w:.7g} W is over the budget of {budget_w:.7g} W"]
    return [
        f"transmit power {meter.mean_w:.5g} W is {meter.mean_w - budget_w:.3g} W "
        f"over the budget of {budget_w:.5g} W"
        for meter in seen.transmits
        if meter.mean_w - meter.tolerance_w(seen.miss_chance, terms=width)
        > max(budget_w, planned_w) * (1 + plan.prediction.link.power_error)
    ]


def check_beams(plan: Plan, seen: Observation) -> Iterator[str]:
    """Hold each trained beam's gain against the range in which trainings leave it."""
    slack, arrays = 1 + plan.prediction.link.power_error, {"transmit": seen.responses.downlink_beams}
    if plan.scenario.is_full_duplex:
        arrays["receive"] = seen.responses.uplink_beams
    for name, beams in arrays.items():
        training = training_of(plan.channel, uplink=name == "receive")
        gains, tail = squared(beams.coupling.diagonal()), seen.miss_chance / 2
        low, high = (training.gains * training.quantile(chance) for chance in (tail, 1 - tail))
        for m in np.flatnonzero((gains * slack < low) | (gains > high * slack)):
            yield (
                f"mobile {m}: the trained {name} beam's gain is {to_db(gains[m]):.2f} dB relative to a "
                f"perfect beam, outside the expected range of {to_db(low[m]):.2f} to {to_db(high[m]):.2f} dB"
            )


def check_harvest(plan: Plan, given: Plan, seen: Observation, mobile: int) -> list[str]:
    """`given` is the plan under the beams that were formed."""
    harvest, predicted, failures = seen.harvests[mobile], plan.prediction, []
    is_ideal, error = plan.scenario.rectenna.model == "ideal", plan.prediction.link.power_error
    # The plan's own figure is the one reported, so it must hold too, within what a training can move it.
    for each in (predicted,) if given is plan else (given.prediction, predicted):
        expected_w = each.rf_input_w[mobile] + each.neglected_w[mobile]
        reach_w = each.to_rectenna[mobile] * each.luck.arrival_reach_w[mobile]
        tolerance_w = harvest.rf_tolerance_w + (error + 1e-6) * expected_w + reach_w
        if abs(harvest.rf_input_w - expected_w) > tolerance_w:
            what = "harvest" if is_ideal else "rectenna input"
            failures.append(_power_gap(mobile, what, harvest.rf_input_w, expected_w, tolerance_w))
            break
    # A plan for a real rectenna keeps a reserve, so its output can only fail by being too low.
    predicted_w, is_active = predicted.harvest_w[mobile], predicted.active[mobile]
    least_w = predicted_w
    if error:
        least_w = plan.problem.harvest_w(given.prediction.rf_input_w / (1 + error))[mobile]
    if is_active and not is_ideal and harvest.dc_w + harvest.dc_tolerance_w < least_w:
        tolerance_w = harvest.dc_tolerance_w + predicted_w - least_w
        failures.append(_power_gap(mobile, "harvest", harvest.dc_w, predicted_w, tolerance_w))
    needed_w = plan.needed_harvest_w[mobile]
    is_surely_short = harvest.is_steady or harvest.dc_w + harvest.dc_tolerance_w < needed_w
    if is_active and not seen.powered[mobile] and is_surely_short:
        failures.append(
            f"mobile {mobile}: stays off, {1e3 * (needed_w - harvest.dc_w):.3g} mW short of the "
            f"{1e3 * needed_w:.4g} mW that its circuit needs"
        )
    return failures


def _power_gap(mobile: int, what: str, measured_w: float, expected_w: float, tolerance_w: float) -> str:
    share = f"{100 * abs(measured_w / expected_w - 1):.3g} % " if expected_w else ""
    if measured_w > 10 * expected_w > 0:
        share = f"{to_db(measured_w / expected_w):.1f} dB "
    return (
        f"mobile {mobile}: {what} {1e3 * measured_w:.5g} mW is {share}{side(measured_w - expected_w)} the "
        f"expected {1e3 * expected_w:.5g} mW (tolerance {1e3 * tolerance_w:.2g} mW)"
    )
