"""What a sweep refuses or leaves out, so that a flat, ideal or broken curve is not taken for a finding."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from swipt_phy.base.notices import Notice
from swipt_phy.channel import equal_frames
from swipt_phy.link.scenario_warnings import of_scenario
from swipt_phy.link.subcarriers import left_empty, too_narrow
from swipt_phy.link.warnings import advice
from swipt_phy.plan.accounting import accounting_for
from swipt_phy.plan.link_adaptation import fixed_format
from swipt_phy.plan.planning import check_policy
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.idle_keys import FORMULA_RULES, OWN_BEAM_KEYS, changed_keys, notices, reasons
from swipt_phy.scenario.scenario import has_fading
from swipt_phy.study.sweep.axis import points_of, scenario_at
from swipt_phy.study.sweep.jobs import Job
from swipt_phy.study.sweep.moments import Moments, Tally
from swipt_phy.study.sweep.policies import Policy

# Begins the name of a tally of runs that left a mobile off. The rest is the key that cures it.
LEFT_OFF = "left_off:"
# These begin the names of tallies of an own policy's shortfalls: of a stream's SNR in dB, and of a mobile's
# harvest as a share of its need. The rest is the number of that stream or mobile.
SHORT_STREAM = "short_stream:"
SHORT_MOBILE = "short_mobile:"


class Survey:
    """Checks a sweep's points before any work is done, and gathers their warnings."""

    def __init__(self, job: Job) -> None:
        self._job, self._lines = job, dict[Notice, None]()
        self._swept = [re.sub("_dbm$", "_w", key) for key in job.axes]
        self._idle: dict[str, str] | None = None
        self._empty: list[Notice] = []  # of the first point that leaves subcarriers empty
        self.fades: list[bool] = []  # whether each point's channel changes with the draw

    def checked(self, job: Job) -> Job:
        """Add a job's points, and return it with the cut that suits them."""
        is_slow = False
        for point in points_of(job.axes):
            scenario = scenario_at(job.scenario, point, job.policies[0].built_in)
            if job.level == "waveform":
                # This refuses a fixed MCS that a frame cannot hold.
                fixed_format(scenario.rate, equal_frames(scenario)[0].stream_symbols)
                self._empty = self._empty or [Notice(line, "model") for line in left_empty(scenario)]
            for policy in job.policies:
                under = scenario.model_copy(update={"policy": policy.built_in})
                if not policy.is_own:
                    check_policy(under)
                self._add(under, policy)
                is_slow = is_slow or policy.plans_each_draw(under)
            parts = scenario.impairments
            has_random_parts = parts.pointing_error_deg or parts.echo_delays_s or parts.beam == "trained"
            self.fades.append(has_fading(scenario) or bool(has_random_parts))
        return replace(job, task_size=job.best_task_size(is_slow))

    def _add(self, scenario: Scenario, policy: Policy) -> None:
        # A key that acts at any point, or under any policy, is not idle.
        found = self._idle_at(scenario)
        found = {key: found[key] for key in found if not (policy.is_own and key in OWN_BEAM_KEYS)}
        before = found if self._idle is None else self._idle
        self._idle = {key: reason for key, reason in before.items() if key in found}
        self._lines |= dict.fromkeys(self._left_out(scenario, policy))

    @property
    def warnings(self) -> list[Notice]:
        return [*notices(self._idle or {}), *self._lines, *self._empty]

    def _idle_at(self, scenario: Scenario) -> dict[str, str]:
        keys = [*self._swept, *changed_keys(scenario)] if self._idle is None else self._idle
        found = reasons(scenario, keys)
        if self._job.level == "analytic":
            switch = "impairments.aware"  # swept, it is what lets the formulas see the parts
            return reasons(scenario, (key for key in self._swept if key != switch), FORMULA_RULES) | found
        return found

    def _left_out(self, scenario: Scenario, policy: Policy) -> Iterator[Notice]:
        yield from of_scenario(scenario)
        if scenario.plans_for_parts:
            yield from (Notice(line, "infeasible") for line in too_narrow(scenario))
        accounting = accounting_for(scenario, is_own=policy.is_own)
        yield from accounting.warnings(scenario)
        if scenario.policy == "optimal":
            is_curved = scenario.plans_for_rectenna and scenario.rectenna.model != "linear"
            unproven = "the policy optimal gives the best plan found, which is not proven optimal."
            if is_curved and scenario.configuration == "multi-uplink-variable":
                yield Notice(f"With this rectenna, {unproven}", "unproven")
            if scenario.plans_for_parts:
                yield Notice(f"With real parts, {unproven}", "unproven")
            if accounting.couples_mobiles:
                yield Notice(f"Where mobiles share a link or have their own needs, {unproven}", "unproven")
        if self._job.level == "analytic":
            yield from (Notice(line, "model") for line in self._beyond_formulas(scenario))

    def _beyond_formulas(self, scenario: Scenario) -> Iterator[str]:
        parts = scenario.impairments
        if scenario.hides_rectenna:
            yield "These results assume an ideal rectenna: set rectenna.aware, or use the waveform level."
        # A swept key that is idle has said so already.
        said = {key.partition(".")[0] for key in self._swept if key in (self._idle or ())}
        is_blind = parts.excess_loss_db or (scenario.has_real_parts and not parts.aware)
        if is_blind and "impairments" not in said:
            yield "These rates leave out the impairments: use the waveform level, or set impairments.aware."
        if scenario.rate.qam and "rate" not in said:
            yield "These rates leave out the fixed MCS: use the waveform level for its goodput, BER and BLER."


def of_runs(policy: str, tallies: Iterable[Tally]) -> Iterator[Notice]:
    """Count the runs in which a plan left mobiles off for what it did not know."""
    runs, counts = 0, Counter[str]()
    for tally in tallies:
        runs += tally["spectral_efficiency"].size
        counts.update({name: moments.size for name, moments in tally.items() if name.startswith(LEFT_OFF)})
    for name, count in counts.items():
        yield Notice(
            f"Under {policy}, mobiles stayed off in {count:,} of {runs:,} runs, as the harvest was less than "
            f"the plan counted on. {advice(name.removeprefix(LEFT_OFF))}",
            "model",
        )


def of_energy_mobiles(policy: str, tallies: Iterable[Tally]) -> Iterator[Notice]:
    """Count the plans that fail a mobile which must be powered."""
    counted = [tally["unpowered"] for tally in tallies if "unpowered" in tally]
    if failed := round(sum(each.total for each in counted)):
        yield Notice(
            f"Under {policy}, a mobile whose role is energy was not powered in {failed:,} of "
            f"{sum(each.size for each in counted):,} plans, one for each point and draw. Those plans still "
            "count in the means; see the column unpowered.",
            "infeasible",
        )


def of_plans(policy: str, tallies: Sequence[Tally]) -> Iterator[Notice]:
    """Count the plans of a user's function that could not be sent as they were, or that fell short."""
    over, plans, scaled = Moments(), 0, 0
    for tally in tallies:
        plans += tally["spectral_efficiency"].size
        scaled += tally.get("scaled_down", Moments()).size
        over = over.joined(tally["over_budget_w"]) if "over_budget_w" in tally else over
    if over.size:
        yield Notice(
            f"{policy} was over the budget in {over.size:,} of {plans:,} plans, which asked for "
            f"{over.mean:.7g} W on average. They count as sending nothing; see the column over_budget.",
            "allocation",
        )
    if scaled:
        yield Notice(
            f"{policy} asked a mobile for more than its surplus in {scaled:,} of {plans:,} plans. "
            "Those mobiles sent only the harvested power that their circuits left over.",
            "allocation",
        )
    if streams := _shortfalls(tallies, SHORT_STREAM):
        gaps = "; ".join(f"stream {k} in {each.size:,}, by {each.mean:.3g} dB" for k, each in streams)
        yield Notice(
            f"{policy} left streams below their SNR threshold, where they earn no rate. Of {plans:,} plans, "
            f"with the mean shortfall: {gaps}.",
            "allocation",
        )
    if mobiles := _shortfalls(tallies, SHORT_MOBILE):
        gaps = "; ".join(f"mobile {m} in {each.size:,}, by {100 * each.mean:.3g} %" for m, each in mobiles)
        yield Notice(
            f"{policy} left mobiles short of their circuit power, so that they stayed off. Of {plans:,} "
            f"plans, with the mean shortfall: {gaps}.",
            "allocation",
        )


def _shortfalls(tallies: Iterable[Tally], prefix: str) -> list[tuple[int, Moments]]:
    """Return each stream or mobile that ever fell short, in order, with its shortfalls at all points."""
    totals: dict[int, Moments] = {}
    for tally in tallies:
        for name, moments in tally.items():
            if name.startswith(prefix):
                index = int(name.removeprefix(prefix))
                totals[index] = totals.get(index, Moments()).joined(moments)
    return sorted(totals.items())
