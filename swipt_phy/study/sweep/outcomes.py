"""The quantities that draws give: planned on their gains, in stacks or one by one, or run on samples.

Harvests are means over the whole slot, or policies that divide it could not be compared with the others.
Where tones fill only a share of the slot, the harvest during the tones is multiplied by that share.
"""

import functools
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import numpy.typing as npt

from swipt_phy import control
from swipt_phy.base.arrays import Floats, Ints
from swipt_phy.base.units import from_db
from swipt_phy.chain.own_parts import Parts
from swipt_phy.channel import draw_channel, draw_gains, equal_frames
from swipt_phy.link.own_allocation import asked_uplink_w, harvest_shortfalls, snr_shortfalls_db
from swipt_phy.link.warnings import cure_for_off_mobiles
from swipt_phy.plan.allocation import Allocation, is_over_budget
from swipt_phy.plan.planning import Plan, make_plan, scenario_for
from swipt_phy.plan.problem import problem_of
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.mobiles import must_be_powered
from swipt_phy.study.sweep import mobile_outcomes
from swipt_phy.study.sweep.quantities import BY_MOBILE, LEFT_OFF, Quantities, shortfall_quantities

_RUN_FIELDS = ("spectral_efficiency", "measured_spectral_efficiency", "goodput", "throughput_bps")
# Along these keys the gains stay the same, so neighbouring points draw them once.
_NOT_IN_GAINS: dict[str, Any] = {
    "mobile": {"circuit_power_w", "power_margin_db"},
    "base_station": {"power_w"},
    "channel": {"noise_w", "noise_before_splitter"},
    "coding": True,
    "rate": True,
    "rectenna": True,
}


def power_gains(scenario: Scenario, draws: range) -> tuple[Floats, Floats | None]:
    """Return the downlink's and the uplink's power gains, (draws, subchannels). They must not be written to.

    The uplink's are None where the data goes down.
    """
    key = _GainsKey(scenario.model_dump_json(exclude=_NOT_IN_GAINS), scenario)
    return _cached_gains(key, draws)


def solve_draws(scenario: Scenario, draws: range) -> control.Allocations:
    """Return what the policy achieves on each draw, where the link is of the paper's kind."""
    return control.solve(problem_of(scenario), scenario.policy, *power_gains(scenario, draws))


def of_batch(scenario: Scenario, outcome: control.Allocations, draws: Ints, keep_draws: bool) -> Quantities:
    """Return the predictions for the draws of these numbers, which were planned together."""
    harvesting_share = np.where(outcome.time_ratio != 0, 1 - outcome.time_share, 1)
    n_mobiles = outcome.harvest_w.shape[1]
    # Over short rows, einsum adds faster than `sum`.
    total_harvest_w = np.einsum("ij->i", outcome.harvest_w)
    n_in_outage = np.einsum("ij->i", mobile_outcomes.batch_outage(outcome), dtype=np.float64)
    quantities: Quantities = {
        "spectral_efficiency": outcome.spectral_efficiency,
        "harvest_w": harvesting_share * total_harvest_w / n_mobiles,
        "snr": outcome.snr[outcome.snr > 0],
        "outage": n_in_outage / n_mobiles,
    }
    if keep_draws:
        columns = mobile_outcomes.batch_columns(problem_of(scenario), outcome, harvesting_share)
        quantities[BY_MOBILE] = {"draw": draws, **columns}
    return quantities


def of_draw(scenario: Scenario, level: str, own_parts: Parts, keep_draws: bool) -> Quantities:
    """Plan or run the scenario's draw under its built-in policy."""
    plan = make_plan(draw_channel(scenario))
    if level == "analytic":
        return of_plan(plan, keep_draws)
    return _of_run(plan, own_parts, keep_draws)


def of_own_allocation(
    scenario: Scenario, allocation: Allocation, level: str, own_parts: Parts, keep_draws: bool
) -> Quantities:
    """Predict or run a user's allocation on the scenario's draw. One over the budget sends nothing."""
    channel = draw_channel(scenario_for(scenario, allocation))
    plan = make_plan(channel, allocation)
    design = plan.design
    sent_w = plan.site_powers_w.max()
    is_over = is_over_budget(sent_w, scenario.base_station.power_w)
    if is_over:
        faults: Quantities = {"over_budget_w": sent_w}
        allocation = _silenced(allocation, design.powers_w.size)
        plan = make_plan(channel, allocation)
    else:
        faults = shortfalls_of(plan)
    if level == "analytic":
        return of_plan(plan, keep_draws) | faults
    quantities = _of_run(plan, own_parts, keep_draws) | faults
    if is_over:
        quantities["passed"] = False
    return quantities


def shortfalls_of(plan: Plan) -> Quantities:
    """Return where a user's allocation falls short, in one draw or in a stack of them."""
    is_lowered = plan.design.powers_w < asked_uplink_w(plan)
    quantities = shortfall_quantities(
        _by_draw(plan, snr_shortfalls_db(plan)),
        _by_draw(plan, harvest_shortfalls(plan)),
        _by_draw(plan, is_lowered),
    )
    undecodable = plan.design.cancellation.undecodable
    draws_with_one = {stream.mobile // plan.scenario.n_mobiles for stream in undecodable}
    return quantities | {"uncancelled": np.ones(len(draws_with_one))}


def _by_draw(plan: Plan, values: npt.NDArray[Any]) -> npt.NDArray[Any]:
    """Give the values of a plan's mobiles or streams a row for each draw."""
    return values.reshape(plan.channel.n_draws, -1)


def _silenced(allocation: Allocation, n_streams: int) -> Allocation:
    """Return the allocation with no power anywhere. An uplink power left unset would be filled in."""
    given = [name for name, value in vars(allocation).items() if name.endswith("_w") and value is not None]
    zeros: dict[str, Any] = dict.fromkeys([*given, "uplink_power_w"], np.zeros(n_streams))
    return replace(allocation, **zeros)


def of_plan(plan: Plan, keep_draws: bool) -> Quantities:
    """Return the predictions for one draw, or for a stack of them."""
    prediction = plan.prediction
    share = _harvesting_share(1 - plan.design.data_share)
    quantities: Quantities = {
        "spectral_efficiency": prediction.spectral_efficiencies,
        "harvest_w": share * _by_draw(plan, prediction.harvest_w).mean(axis=1),
        "snr": prediction.snrs[prediction.snrs > 0],
        "outage": _by_draw(plan, mobile_outcomes.plan_outage(plan)).mean(axis=1),
    }
    if np.any(plan.problem.must_be_powered):
        quantities["unpowered"] = _by_draw(plan, prediction.energy_outage).any(axis=1)
    if keep_draws:
        columns = mobile_outcomes.plan_columns(plan, share)
        quantities[BY_MOBILE] = {
            "draw": plan.scenario.channel.draw + np.arange(plan.channel.n_draws),
            **{name: _by_draw(plan, values) for name, values in columns.items()},
        }
    return quantities


def _of_run(plan: Plan, own_parts: Parts, keep_draws: bool) -> Quantities:
    """Run the draw on samples, and return its measurements beside its predictions."""
    # Imported late, so that an analytic sweep starts without the chain.
    from swipt_phy.chain.player import Player
    from swipt_phy.link.runs import play
    from swipt_phy.link.summary import summarise
    from swipt_phy.link.verdict import judge

    scenario = plan.scenario
    _, n_frames = equal_frames(scenario)
    observed = play(plan, Player(scenario.seeds, n_frames), parts=own_parts)
    verdict = judge(plan, observed)
    result = summarise(plan, observed, verdict)
    mobiles = result.mobiles
    streams = result.subchannels
    quantities = {name: getattr(result, name) for name in _RUN_FIELDS}
    quantities["passed"] = result.verdict == "pass"
    # With a user's parts in the chain, no key would tell the plan what it did not know.
    cure = None if own_parts else cure_for_off_mobiles(result)
    if cure:
        quantities[LEFT_OFF + cure] = 1

    share = _harvesting_share(result.tone_share)
    quantities["harvest_w"] = share * np.mean([mobile.predicted_harvest_w for mobile in mobiles])
    quantities["measured_harvest_w"] = share * np.mean([mobile.measured_harvest_w for mobile in mobiles])
    for trials, errors in (("bits", "bit_errors"), ("blocks", "block_errors")):
        quantities[trials] = sum(getattr(stream, trials) or 0 for stream in streams)
        quantities[errors] = sum(getattr(stream, errors) or 0 for stream in streams)
        # The spread of the sum gives the covariance, which an error rate's interval needs.
        quantities[f"{trials}_plus_errors"] = quantities[trials] + quantities[errors]

    required = [mobiles[m] for m in np.flatnonzero(must_be_powered(scenario))]
    if required:
        quantities["unpowered"] = not all(mobile.active and mobile.powered for mobile in required)
    quantities["snr"] = _linear([stream.predicted_snr_db for stream in streams])
    quantities["measured_snr"] = _linear([stream.measured_snr_db for stream in streams])

    columns = mobile_outcomes.plan_columns(plan, share) | mobile_outcomes.run_columns(
        plan, verdict, result, share
    )
    quantities["outage"] = columns["outage"].mean()
    quantities["measured_outage"] = columns["measured_outage"].mean()
    if keep_draws:
        quantities[BY_MOBILE] = {"draw": scenario.channel.draw, **columns}
    return quantities


def _harvesting_share(tone_share: float | None) -> float:
    """Return the share of the slot in which mobiles harvest: the tones', or all of an undivided slot."""
    return tone_share if tone_share else 1.0


def _linear(snrs_db: list[float | None]) -> list[float]:
    return [from_db(snr_db) for snr_db in snrs_db if snr_db is not None]


@dataclass(frozen=True)
class _GainsKey:
    """A scenario that equals any other with the same gains."""

    settings: str  # those that the gains depend on, as JSON
    scenario: Scenario = field(compare=False)


@functools.lru_cache(maxsize=1)
def _cached_gains(key: _GainsKey, draws: range) -> tuple[Floats, Floats | None]:
    return draw_gains(key.scenario, draws.start, len(draws))
