"""What a sweep refuses or leaves out, so that a flat or ideal curve is not taken for a finding."""

from collections.abc import Iterator
from dataclasses import replace

from swipt_phy.base.notices import Notice
from swipt_phy.channel import equal_frames
from swipt_phy.link.scenario_warnings import of_scenario
from swipt_phy.link.subcarriers import left_empty, too_narrow
from swipt_phy.plan.link_adaptation import fixed_format
from swipt_phy.plan.planning import check_policy
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.idle_keys import (
    ANALYTIC_RULES,
    OWN_BEAM_KEYS,
    changed_keys,
    idle_reasons,
    warnings_from_reasons,
)
from swipt_phy.scenario.scenario import has_fading
from swipt_phy.scenario.snapshots.picking import are_all_alike
from swipt_phy.study.sweep.axis import key_in_watts, points_of, scenario_at
from swipt_phy.study.sweep.jobs import Job
from swipt_phy.study.sweep.policies import Planning, Policy

_UNPROVEN = "the policy optimal gives the best plan found, which is not proven optimal."


class Survey:
    """Checks a sweep's points before any work is done, and gathers their warnings.

    A key is *idle* if it has no effect, at any point or under any policy.

    Attributes:
        fades: for each point so far, whether its channel changes with the draw.
        mobile_counts: for each point so far, how many mobiles it has.
    """

    def __init__(self, job: Job) -> None:
        self.fades: list[bool] = []
        self.mobile_counts: list[int] = []
        self._level = job.level
        self._draws = job.draws
        self._has_different_draws = False  # at any point so far
        self._swept_keys = [key_in_watts(key) for key in job.axes]
        self._idle_reasons: dict[str, str] | None = None  # by key; None before the first point
        self._caveats: dict[Notice, None] = {}  # an ordered set
        self._empty_subcarriers: list[Notice] = []  # of the first point that leaves any

    @property
    def warnings(self) -> list[Notice]:
        idle = warnings_from_reasons(self._idle_reasons or {})
        return [*idle, *self._caveats, *self._empty_subcarriers, *self._identical_draws()]

    def checked(self, job: Job) -> Job:
        """Add a job's points, and return it with the size of task that suits them."""
        slowest = Planning.ON_GAINS
        for point in points_of(job.axes):
            scenario = scenario_at(job.scenario, point, job.policies[0].built_in)
            if job.level == "waveform":
                self._check_frames(scenario)
            for policy in job.policies:
                under_policy = scenario.model_copy(update={"policy": policy.built_in})
                if not policy.is_own:
                    check_policy(under_policy)
                self._drop_keys_that_act(under_policy, policy)
                self._caveats |= dict.fromkeys(self._caveats_at(under_policy, policy))
                slowest = max(slowest, policy.planning(under_policy))
            self.mobile_counts.append(scenario.n_mobiles)
            self.fades.append(_changes_with_draw(scenario))
            self._has_different_draws = self._has_different_draws or self._draws_differ(scenario)
        return replace(job, task_size=job.best_task_size(slowest))

    def _draws_differ(self, scenario: Scenario) -> bool:
        """Whether the channels of this point's draws differ in anything that the sweep's level can see."""
        channel = scenario.channel
        draws = range(channel.draw, channel.draw + self._draws)
        if channel.snapshots and not are_all_alike(channel.snapshots, draws):
            return True
        sees_impairments = self._level == "waveform" or scenario.impairments.aware
        return _has_random_paths(scenario) or (sees_impairments and _has_random_impairments(scenario))

    def _identical_draws(self) -> Iterator[Notice]:
        if self._draws == 1 or self._has_different_draws:
            return
        if self._level == "waveform":
            effect = "only the data and the noise differ, and the intervals"
        else:
            effect = "one would give the same means, and the intervals"
        yield Notice(
            f"All {self._draws:,} draws have the same channel, so {effect} say nothing of other channels. "
            "To average over channels, give the model fading, or give a stack of snapshots.",
            "model",
            code="identical-draws",
        )

    def _check_frames(self, scenario: Scenario) -> None:
        # This refuses a fixed MCS that a frame cannot hold.
        fixed_format(scenario.rate, equal_frames(scenario)[0].stream_symbols)
        if not self._empty_subcarriers:
            self._empty_subcarriers = [Notice(line, "model") for line in left_empty(scenario)]

    def _drop_keys_that_act(self, scenario: Scenario, policy: Policy) -> None:
        idle_here = self._idle_at(scenario)
        if policy.is_own:
            may_act = (*OWN_BEAM_KEYS, "mobile.cancellation")
            idle_here = {key: reason for key, reason in idle_here.items() if key not in may_act}
        idle_so_far = idle_here if self._idle_reasons is None else self._idle_reasons
        self._idle_reasons = {key: reason for key, reason in idle_so_far.items() if key in idle_here}

    def _idle_at(self, scenario: Scenario) -> dict[str, str]:
        """Return the keys that may be idle and do not act at this point, each with the reason."""
        if self._idle_reasons is None:
            candidates = [*self._swept_keys, *changed_keys(scenario)]
        else:
            candidates = list(self._idle_reasons)
        idle = idle_reasons(scenario, candidates)
        if self._level != "analytic":
            return idle
        # When `impairments.aware` is swept, it is what lets the formulas see the impairments.
        swept = (key for key in self._swept_keys if key != "impairments.aware")
        return idle_reasons(scenario, swept, ANALYTIC_RULES) | idle

    def _caveats_at(self, scenario: Scenario, policy: Policy) -> Iterator[Notice]:
        yield from of_scenario(scenario)
        if scenario.plans_for_parts:
            yield from (Notice(line, "infeasible") for line in too_narrow(scenario))
        accounting = policy.accounting(scenario)
        yield from accounting.warnings(scenario)
        if scenario.policy == "optimal":
            yield from _unproven_optimum(scenario, accounting.couples_mobiles)
        if self._level == "analytic":
            yield from self._left_out_of_formulas(scenario)

    def _left_out_of_formulas(self, scenario: Scenario) -> Iterator[Notice]:
        """Name what the scenario has, but only the waveform level would show."""
        if scenario.hides_rectenna:
            yield Notice(
                "These results assume an ideal rectenna: set rectenna.aware, or use the waveform level.",
                "model",
                code="analytic-ignores-rectenna",
            )
        # A swept key that is idle has a warning of its own, which speaks for its section.
        idle_keys = self._idle_reasons or {}
        warned_sections = {key.partition(".")[0] for key in self._swept_keys if key in idle_keys}
        impairments = scenario.impairments
        ignores_impairments = impairments.excess_loss_db or (
            scenario.has_real_parts and not impairments.aware
        )
        if ignores_impairments and "impairments" not in warned_sections:
            yield Notice(
                "These rates leave out the impairments: use the waveform level, or set impairments.aware.",
                "model",
                code="analytic-ignores-impairments",
            )
        if scenario.rate.qam and "rate" not in warned_sections:
            yield Notice(
                "These rates leave out the fixed MCS: use the waveform level for its goodput, BER and BLER.",
                "model",
                code="analytic-ignores-mcs",
            )


def _changes_with_draw(scenario: Scenario) -> bool:
    has_snapshots = scenario.channel.snapshots is not None
    return has_snapshots or _has_random_paths(scenario) or _has_random_impairments(scenario)


def _has_random_paths(scenario: Scenario) -> bool:
    """Whether the channel model itself draws anything."""
    has_shadowing = scenario.has_geometry and scenario.channel.shadowing_db > 0
    return has_fading(scenario) or has_shadowing


def _has_random_impairments(scenario: Scenario) -> bool:
    impairments = scenario.impairments
    return bool(impairments.pointing_error_deg or impairments.echo_delays_s or impairments.beam == "trained")


def _unproven_optimum(scenario: Scenario, counts_all_streams: bool) -> Iterator[Notice]:
    is_nonlinear = scenario.plans_for_rectenna and scenario.rectenna.model != "linear"
    causes = []
    if is_nonlinear and scenario.configuration == "multi-uplink-variable":
        causes.append("With this rectenna")
    if scenario.plans_for_parts:
        causes.append("With hardware impairments")
    if counts_all_streams:
        causes.append("Where mobiles share a link or have their own needs")
    for cause in causes:
        yield Notice(f"{cause}, {_UNPROVEN}", "unproven", code="optimum-unproven")
