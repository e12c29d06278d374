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
from swipt_phy.study.sweep.survey import Survey
from swipt_phy.study.sweep.sweeping import add_up, checked_job, result_of
from swipt_phy.study.sweep.tasks import perform

_KEY = "mobile.circuit_power_w"
# The first circuit powers are the transmit power times these powers of ten. They go far beyond it, since
# time switching nears its greatest harvest only as the circuit power grows without bound.
_FIRST_DECADES = range(-12, 4)
# Neighbouring points lie within this share of the region's width and height, except across a jump.
_MAX_STEP_SHARE = 0.04
# A jump is located to this share of the circuit power.
_JUMP_RESOLUTION = 1e-3
_MAX_ROUNDS = 16  # of bisection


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
    curves = [_trace(scenario, policy, draws) for policy in checked_policies(policies)]
    warnings = [warning for curve in curves for warning in curve.warnings]
    if draws > 1:
        warnings.append(
            Notice(
                "Each point asks the same circuit power of every channel draw, and a draw that cannot supply "
                "it counts with no rate and no harvest. Under fading, the curve of power splitting therefore "
                "ends short of the harvest that it could reach.",
                "model",
                code="region-counts-outage",
            )
        )
    return RateEnergyResult(
        scenario=scenario,
        key=_KEY,
        level="analytic",
        rows=tuple(row for curve in curves for row in curve.rows),
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _trace(scenario: Scenario, policy: Policy, draws: int) -> SweepResult:
    """Start with decades of circuit power, and halve each interval across which the curve moves far."""
    decades_w = [min(scenario.base_station.power_w * 10.0**decade, MAX_POWER_W) for decade in _FIRST_DECADES]
    new_powers_w = sorted({0.0, *decades_w})
    job = checked_job(scenario, checked_axes([(_KEY, new_powers_w)]), (policy,), draws, "analytic")
    survey = Survey(job)
    tallies: dict[Value, Tally] = {}  # by circuit power, in rising order
    for _ in range(_MAX_ROUNDS):
        job = survey.checked(replace(job, axes=checked_axes([(_KEY, new_powers_w)])))
        results = (perform(task).tallies for task in job.tasks())
        new_tallies = add_up(job, results, progress=None)[policy.name]
        tallies.update(zip(job.axes[_KEY], new_tallies, strict=True))
        tallies = dict(sorted(tallies.items()))
        # Only error rates depend on whether a point fades, and these rows have none.
        rows = [
            row_of({_KEY: power_w}, policy.name, tally, fades=False) for power_w, tally in tallies.items()
        ]
        new_powers_w = _midpoints_w(rows)
        if not new_powers_w:
            break
    job = replace(job, axes={_KEY: tuple(tallies)})
    totals = {policy.name: list(tallies.values())}
    return result_of(job, totals, survey.warnings, fades=[False] * len(tallies))


def _midpoints_w(rows: list[SweepRow]) -> list[float]:
    """Return the circuit power halfway between each two neighbours that lie too far apart in the region."""
    max_harvest_step_w = _MAX_STEP_SHARE * max(row.harvest_w or 0 for row in rows)
    max_rate_step = _MAX_STEP_SHARE * max(row.spectral_efficiency for row in rows)
    midpoints_w = []
    for low, high in pairwise(rows):
        harvest_step_w = abs((high.harvest_w or 0) - (low.harvest_w or 0))
        rate_step = abs(high.spectral_efficiency - low.spectral_efficiency)
        is_far = harvest_step_w > max_harvest_step_w or rate_step > max_rate_step
        can_be_halved = high.value - low.value > _JUMP_RESOLUTION * high.value
        if is_far and can_be_halved:
            midpoints_w.append((low.value + high.value) / 2)
    return midpoints_w
