"""`rate_energy`: the trade between data and harvest, traced along the circuit power."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_POWER_W
from swipt_phy.base.notices import Notice
from swipt_phy.scenario import Scenario, ScenarioSource, load_scenario
from swipt_phy.study.sweep.axis import Value, checked_axes
from swipt_phy.study.sweep.moments import Tally
from swipt_phy.study.sweep.policies import Policy, PolicyFunction, checked_policies
from swipt_phy.study.sweep.results import SweepResult, SweepRow, row_of
from swipt_phy.study.sweep.sweeping import add_up, checked_job, result_of
from swipt_phy.study.sweep.tasks import perform
from swipt_phy.study.sweep.warnings import Survey

_KEY = "mobile.circuit_power_w"
# Neighbouring points lie within this share of the region's width and height, except across a jump.
_STEP = 0.04
# A jump is located to this share of the circuit power.
_EDGE = 1e-3
_MOST_ROUNDS = 16
_OUTAGE = (
    "Each point asks the same circuit power of every channel draw, and a draw that cannot supply it counts "
    "with no rate and no harvest. Under fading, the curve of power splitting therefore ends short of the "
    "harvest that it could reach."
)


@dataclass(frozen=True, kw_only=True)
class RateEnergyResult(SweepResult):
    """A sweep along the circuit power, whose plot is the rate-energy region."""


def rate_energy(
    scenario: ScenarioSource,
    policies: Iterable[str | PolicyFunction] = ("optimal", "time-switching"),
    *,
    draws: int = 1,
) -> SweepResult:
    """Trace the rate-energy region of a downlink, by raising every mobile's circuit power from zero.

    Each policy gets circuit powers of its own, closest where its curve moves fastest. Compare policies
    by `harvest_w`, a mean over the slot: under time switching the circuit runs only during the data.

    Args:
        scenario: a `Scenario`, or anything that `load_scenario` takes. Its circuit power is not used.
        policies: names or functions, as in `sweep`. By default, the best power splitting and time switching.
        draws: the count of channel draws that each point averages, from the scenario's own onward.

    Returns:
        A `SweepResult` along `mobile.circuit_power_w`, whose `plot()` is the region: `spectral_efficiency`,
        in bit/s/Hz, against `harvest_w`, the mean DC watts of one mobile.

    Example:
        >>> result = sp.rate_energy({"channel": {"downlink_gains": [1e-3]}})  # 10 W are sent
        >>> round(max(row.harvest_w for row in result.curve("time-switching")), 4)
        0.01
        >>> figure = result.plot()
    """
    scenario = load_scenario(scenario)
    if scenario.link == "uplink":
        raise InputError(
            "link: an uplink spends its harvest on its data, so there is no trade-off between the two; "
            f"use sweep along {_KEY} instead"
        )
    sweeps = [_trace(scenario, policy, draws) for policy in checked_policies(policies)]
    warnings = [line for each in sweeps for line in each.warnings]
    if draws > 1:
        warnings.append(Notice(_OUTAGE, "model"))
    return RateEnergyResult(
        scenario=scenario,
        key=_KEY,
        level="analytic",
        rows=tuple(row for each in sweeps for row in each.rows),
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _trace(scenario: Scenario, policy: Policy, draws: int) -> SweepResult:
    """Start with decades, and halve each interval across which the curve moves far."""
    # Time switching nears its greatest harvest only as the circuit power grows without bound.
    decades_w = (scenario.base_station.power_w * 10.0**decade for decade in range(-12, 4))
    powers_w = sorted({0.0, *(min(power_w, MAX_POWER_W) for power_w in decades_w)})
    job = checked_job(scenario, checked_axes([(_KEY, powers_w)]), (policy,), draws, "analytic")
    survey, tallies = Survey(job), dict[Value, Tally]()
    for _ in range(_MOST_ROUNDS):
        job = survey.checked(replace(job, axes=checked_axes([(_KEY, powers_w)])))
        found = add_up(job, map(perform, job.tasks()), None)[policy.name]
        tallies = dict(sorted([*tallies.items(), *zip(job.axes[_KEY], found, strict=True)]))
        rows = [row_of({_KEY: power_w}, policy.name, tally, False) for power_w, tally in tallies.items()]
        if not (powers_w := _midpoints_w(rows)):
            break
    job = replace(job, axes={_KEY: tuple(tallies)})
    # Only error rates depend on whether a point fades, and these rows have none.
    return result_of(job, {policy.name: [*tallies.values()]}, survey.warnings, [False] * len(tallies))


def _midpoints_w(rows: list[SweepRow]) -> list[float]:
    step_w = _STEP * max(row.harvest_w or 0 for row in rows)
    rate_step = _STEP * max(row.spectral_efficiency for row in rows)
    return [
        (low.value + high.value) / 2
        for low, high in pairwise(rows)
        if high.value - low.value > _EDGE * high.value
        and (
            abs((high.harvest_w or 0) - (low.harvest_w or 0)) > step_w
            or abs(high.spectral_efficiency - low.spectral_efficiency) > rate_step
        )
    ]
