"""Power on its way to the mobiles: the budget, trained beams and each harvest.

α is the chance that a correct link fails one check, and ε the link model's relative error in power.
"""

from collections.abc import Iterator

import numpy as np

from swipt_phy.base.arrays import abs_squared
from swipt_phy.base.units import to_db, watts
from swipt_phy.link.checks.observation import Observation, above_or_below
from swipt_phy.plan.allocation import is_over_budget
from swipt_phy.plan.planning import Plan
from swipt_phy.plan.training import training_of

_ROUNDING = 1e-6  # relative: of a solver's powers, and of single-precision samples


def check_budget(plan: Plan, observed: Observation) -> list[str]:
    """Hold every site to its budget."""
    failures = []
    for site, planned_w in enumerate(plan.site_powers_w):
        name = f"site {site}: " if plan.scenario.n_sites > 1 else ""
        failures += [name + fault for fault in _check_site(plan, observed, site, planned_w)]
    return failures


def _check_site(plan: Plan, observed: Observation, site: int, planned_w: float) -> list[str]:
    """Hold the planned power, and then the measured one, to the budget.

    The measured mean fails if the lower end of its 1 − α confidence interval is above budget · (1 + ε).
    """
    budget_w = plan.scenario.base_station.power_w
    is_over = is_over_budget(planned_w, budget_w) if plan.own else planned_w > budget_w * (1 + _ROUNDING)
    if is_over:
        return [f"the planned {watts(planned_w, 7)} is over the budget of {watts(budget_w, 7)}"]
    limit_w = max(budget_w, planned_w) * (1 + plan.prediction.link.power_error)
    # A symbol's power sums the independent energies of at least one sub-channel's subcarriers.
    n_subcarriers = observed.transmitter.layout.width
    return [
        f"transmit power {watts(meter.mean_w, 5)} is {watts(meter.mean_w - budget_w, 3)} "
        f"over the budget of {watts(budget_w, 5)}"
        for meter in observed.site_transmits(site)
        if meter.mean_w - meter.tolerance_w(observed.miss_chance, terms=n_subcarriers) > limit_w
    ]


def check_beams(plan: Plan, observed: Observation) -> Iterator[str]:
    """Hold each trained beam's gain between its α/2 and 1 − α/2 quantiles, widened by 1 + ε."""
    slack = 1 + plan.prediction.link.power_error
    tail = observed.miss_chance / 2
    arrays = {"transmit": observed.responses.downlink_beams}
    if plan.scenario.is_full_duplex:
        arrays["receive"] = observed.responses.uplink_beams
    for name, beams in arrays.items():
        training = training_of(plan.channel, uplink=name == "receive")
        gains = abs_squared(beams.coupling.diagonal())
        low = training.gains * training.quantile(tail)
        high = training.gains * training.quantile(1 - tail)
        for m in np.flatnonzero((gains * slack < low) | (gains > high * slack)):
            yield (
                f"mobile {m}: the trained {name} beam's gain is {to_db(gains[m]):.2f} dB relative to a "
                f"perfect beam, outside the expected range of {to_db(low[m]):.2f} to {to_db(high[m]):.2f} dB"
            )


def check_harvest(plan: Plan, realised: Plan, observed: Observation, mobile: int) -> list[str]:
    """Check a mobile's RF input, its DC output, and that it is powered if the plan says so."""
    # The plan's own figure is the one reported, so it must hold too, within what a training can move it.
    input_fault = _check_rf_input(realised, observed, mobile)
    if input_fault is None and realised is not plan:
        input_fault = _check_rf_input(plan, observed, mobile)
    faults = [input_fault]
    if plan.prediction.active[mobile]:
        faults += [_check_dc_output(plan, realised, observed, mobile), _check_powered(plan, observed, mobile)]
    return [f"mobile {mobile}: {fault}" for fault in faults if fault]


def _check_rf_input(plan: Plan, observed: Observation, mobile: int) -> str | None:
    """The tolerance is the measurement's 1 − α confidence interval, plus ε, plus the spread of trainings."""
    harvest = observed.harvests[mobile]
    predicted = plan.prediction
    expected_w = predicted.rf_input_w[mobile] + predicted.neglected_w[mobile]
    model_error_w = (predicted.link.power_error + _ROUNDING) * expected_w
    training_spread_w = (
        predicted.rectenna_shares[mobile] * predicted.training_spread.rf_input_spread_w[mobile]
    )
    tolerance_w = harvest.rf_tolerance_w + model_error_w + training_spread_w
    if abs(harvest.rf_input_w - expected_w) > tolerance_w:
        quantity = "harvest" if plan.scenario.rectenna.model == "ideal" else "rectenna input"
        return _power_gap(quantity, harvest.rf_input_w, expected_w, tolerance_w)
    return None


def _check_dc_output(plan: Plan, realised: Plan, observed: Observation, mobile: int) -> str | None:
    """A plan derates a real rectenna, so its output can only fail by being too low.

    It fails if the upper end of its confidence interval is below the harvest of the RF input / (1 + ε).
    """
    if plan.scenario.rectenna.model == "ideal":
        return None  # its output is its input
    harvest = observed.harvests[mobile]
    predicted_w = plan.prediction.harvest_w[mobile]
    model_error = plan.prediction.link.power_error
    lowest_w = predicted_w
    if model_error:
        lowest_w = plan.problem.harvest_w(realised.prediction.rf_input_w / (1 + model_error))[mobile]
    if harvest.dc_w + harvest.dc_tolerance_w < lowest_w:
        tolerance_w = harvest.dc_tolerance_w + predicted_w - lowest_w
        return _power_gap("harvest", harvest.dc_w, predicted_w, tolerance_w)
    return None


def _check_powered(plan: Plan, observed: Observation, mobile: int) -> str | None:
    """A mobile that stays off fails, unless its need lies within the confidence interval of its harvest."""
    harvest = observed.harvests[mobile]
    needed_w = plan.needed_harvest_w[mobile]
    is_surely_short = harvest.is_steady or harvest.dc_w + harvest.dc_tolerance_w < needed_w
    if observed.powered[mobile] or not is_surely_short:
        return None
    return (
        f"stays off, {watts(needed_w - harvest.dc_w, 3)} short of the "
        f"{watts(needed_w)} that its circuit needs"
    )


def _power_gap(quantity: str, measured_w: float, expected_w: float, tolerance_w: float) -> str:
    if not expected_w:
        gap = ""
    elif measured_w > 10 * expected_w:
        gap = f"{to_db(measured_w / expected_w):.1f} dB "
    else:
        gap = f"{100 * abs(measured_w / expected_w - 1):.3g} % "
    return (
        f"{quantity} {watts(measured_w, 5)} is {gap}{above_or_below(measured_w - expected_w)} the "
        f"expected {watts(expected_w, 5)} (tolerance {watts(tolerance_w, 2)})"
    )
