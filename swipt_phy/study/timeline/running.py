"""`timeline`: from slot to slot, and within each from crossing to crossing."""

from __future__ import annotations

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_CROSSINGS, MAX_SHARING_MOBILES, MAX_SLOTS, MAX_TRACE_VALUES
from swipt_phy.compute.parallel import Progress
from swipt_phy.scenario import Scenario, ScenarioSource, load_scenario
from swipt_phy.scenario.idle_keys import timeline_idle_key_warnings
from swipt_phy.scenario.mobiles import is_always_on, per_mobile
from swipt_phy.study.sweep.policies import choice
from swipt_phy.study.timeline import store, warnings
from swipt_phy.study.timeline.adaptive import AdaptivePolicy
from swipt_phy.study.timeline.options import Options
from swipt_phy.study.timeline.own_policy import OwnPolicy, OwnPolicySlots
from swipt_phy.study.timeline.results import MobileTimeline, TimelineResult
from swipt_phy.study.timeline.slot_link import SlotLink
from swipt_phy.study.timeline.slots import PlannedSlots, TabulatedSlots
from swipt_phy.study.timeline.steps import ROUNDING, Clock, Step

_PROGRESS_STEPS = 1000
# Traces keep the first columns of the accounts: STORED, TIME_ON and BITS.
_N_TRACED = store.BITS + 1


def timeline(
    scenario: ScenarioSource,
    seconds: float,
    *,
    slot_s: float = 0.01,
    level: str = "analytic",
    policy: str | OwnPolicy | None = None,
    traces: bool = True,
    progress: Progress | None = None,
) -> TimelineResult:
    """Follow mobiles that live on a capacitor through time, with a plan for each slot.

    Args:
        scenario: a `Scenario`, or anything that `load_scenario` takes.
        seconds: the duration, in s.
        slot_s: how long one channel holds, in s. Where a new snapshot begins, a slot is planned anew.
        level: "analytic", or "waveform" to play a frame for each plan.
        policy: stands in for `storage.policy`: its name, or f(scenario, channel, stored_j), which gets a
            `ChannelDraw` and the stores in J, (mobiles,), and returns an `Allocation` or None.
        traces: whether to keep every slot's values. Without them, memory does not grow with the duration.
        progress: a function that gets (done, total).

    Returns:
        A `TimelineResult`, with each mobile's bits and its energies in J.

    Example:
        >>> mobile = sp.timeline("single-downlink-variable", 1, slot_s=0.1).mobiles[0]
        >>> mobile.wakes > 0, mobile.delivered_bits > 0
        (True, True)
    """
    given = load_scenario(scenario, {"storage.policy": policy} if isinstance(policy, str) else {})
    own_policy = None if isinstance(policy, str) else policy
    has_own_policy = own_policy is not None
    level = choice("level", level, ("analytic", "waveform"))
    n_slots = _count_slots(seconds, slot_s, n_traces=given.n_mobiles if traces else 0)
    _check(given, own_policy)
    seconds = float(seconds)
    slot_s = float(slot_s)

    scenario = _as_planned(given)
    clock = Clock(scenario, seconds, slot_s)
    stores = store.Stores(scenario)
    options = Options(scenario, has_equal_powers=given.policy == "equal")
    link = SlotLink(scenario, options, slot_s, plays=level == "waveform")
    own_slots = None if own_policy is None else OwnPolicySlots(link, stores, own_policy)
    policies = own_slots or _BuiltInPolicies(link, stores, slot_s, clock.mean_snapshot_s)

    traced = np.zeros((n_slots if traces else 0, scenario.n_mobiles, _N_TRACED))
    latest = stores.accounts[:, :_N_TRACED]  # a view
    progress_slots = math.ceil(n_slots / _PROGRESS_STEPS)
    for slot in range(n_slots):
        is_last = slot == n_slots - 1
        end_s = seconds if is_last else (slot + 1) * slot_s
        for step in clock.steps(slot, slot * slot_s, end_s):
            policies.enter(step)
            _follow_step(stores, policies.flows, step.start_s, step.end_s)
        if traces:
            traced[slot] = latest
        if progress and (slot % progress_slots == 0 or is_last):
            progress(slot + 1, n_slots)

    mobiles = tuple(_mobile(account, seconds) for account in stores.accounts.tolist())
    return TimelineResult(
        scenario=given,
        seconds=seconds,
        slot_s=slot_s,
        slots=n_slots,
        level=level,
        own_policy=has_own_policy,
        mobiles=mobiles,
        warnings=(
            *timeline_idle_key_warnings(given, makes_samples=link.plays, has_own_policy=has_own_policy),
            *warnings.of_model(given, slot_s, link.validity_warnings),
            *warnings.of_own_policy(own_slots.snr_shortfalls_db if own_slots else {}),
            *warnings.of_always_on(given, mobiles),
            *warnings.of_silent_mobiles(given, mobiles, stores, options, seconds, has_own_policy),
        ),
        **(_traces(traced, stores, seconds, slot_s) if traces else {}),
    )


class _BuiltInPolicies:
    """`threshold` and `adaptive`, of which each mobile has one."""

    def __init__(self, link: SlotLink, stores: store.Stores, slot_s: float, snapshot_s: float | None) -> None:
        self._scenario = link.scenario
        self._stores = stores
        self._slot_s = slot_s
        self._snapshot_s = snapshot_s
        self._slots: PlannedSlots | TabulatedSlots = PlannedSlots(link)
        # On a still channel the plans are remembered, and a table would gain nothing.
        if link.changes and not link.plays and TabulatedSlots.suits(link.scenario, link.options):
            self._slots = TabulatedSlots(link.scenario, link.options, slot_s)
        self._adapts = "adaptive" in link.scenario.storage.policy
        self._adaptive: AdaptivePolicy | None = None  # made in the first slot, whose menus set its prices

    def enter(self, step: Step) -> None:
        self._slots.enter(step)
        if self._adapts:
            menus = self._slots.menus()
            if self._adaptive is None:
                self._adaptive = AdaptivePolicy(
                    self._scenario, self._stores, self._slot_s, self._snapshot_s, menus
                )
            self._adaptive.learn(menus, step.slot_share)

    def flows(self) -> Floats:
        """Return the flows for the stores as they are now."""
        if self._adaptive is None:
            return self._slots.flows(self._stores.may_run)
        return self._slots.flows(self._adaptive.picks(self._slots.menus()))


def _as_planned(given: Scenario) -> Scenario:
    """Return the scenario with which each slot is planned.

    Hardware impairments change what reaches a store, so every plan allows for them. A run lasts one frame.
    """
    overrides = {
        "policy": "optimal",
        "impairments.aware": True,
        "tones.design": "paper",
        "run.symbols": given.resolved_waveform().frame_symbols,
    }
    return load_scenario(given, overrides)


def _follow_step(stores: store.Stores, flows: Callable[[], Floats], start_s: float, end_s: float) -> None:
    """Advance the stores to a step's end, with new flows after each crossing of a level."""
    left_s = end_s - start_s
    for _ in range(MAX_CROSSINGS):
        left_s -= stores.advance(flows(), end_s - left_s, left_s)
        if left_s <= 0:
            return
    raise InputError(
        "storage.capacitance_f: is so small that a mobile switches on and off over "
        f"{MAX_CROSSINGS:,} times in a slot; use a larger capacitor or a shorter slot"
    )


def _count_slots(seconds: float, slot_s: float, n_traces: int) -> int:
    """Return ⌈seconds / slot_s⌉, within the limits; the last slot may be short. A trace is one mobile's."""
    for name, value in (("seconds", seconds), ("slot_s", slot_s)):
        if isinstance(value, bool) or not (isinstance(value, Real) and 1e-12 <= float(value) <= 1e12):
            raise InputError(f"{name}: must be a number of seconds from 1e-12 to 1e12, not {value!r}")
    n_slots = math.ceil(seconds / slot_s * (1 - ROUNDING))
    if n_slots > MAX_SLOTS:
        raise InputError(
            f"seconds: gives {n_slots:,} slots, but the limit is {MAX_SLOTS:,}; lengthen the slot"
        )
    if n_slots * n_traces > MAX_TRACE_VALUES:
        raise InputError(
            f"seconds: traces hold up to {MAX_TRACE_VALUES:,} slots × mobiles; lengthen the slot, or do "
            "without them (traces=False; no --out or --report)"
        )
    return n_slots


def _check(scenario: Scenario, own_policy: object) -> None:
    if not (own_policy is None or callable(own_policy)):
        raise InputError('policy: must be "threshold", "adaptive" or a function')
    if scenario.n_sites > 1 and scenario.link == "uplink":
        raise InputError(
            "link: a timeline's uplink is full duplex, which is not modelled with several sites; give one of "
            "base_station.positions_m"
        )
    if scenario.policy not in ("paper", "optimal", "equal"):
        raise InputError(
            "policy: a timeline decides by itself when to send tones and where to steer its beams, so it "
            f'cannot use {scenario.policy}; set policy = "optimal"'
        )
    is_adaptive = per_mobile(scenario, "storage.policy") == "adaptive"
    if own_policy is None and (is_adaptive & is_always_on(scenario)).any():
        raise InputError(
            'storage.policy: adaptive lets a mobile sleep, so mobile.always_on needs "threshold"'
        )
    if scenario.rate.fec == "none":
        raise InputError('rate.fec: a timeline counts decoded blocks, so it needs "ldpc"')
    if scenario.n_mobiles > MAX_SHARING_MOBILES:
        raise InputError(f"mobile.distances_m: a timeline takes up to {MAX_SHARING_MOBILES} mobiles")


def _mobile(account: list[float], seconds: float) -> MobileTimeline:
    return MobileTimeline(
        first_wake_s=account[store.FIRST_WAKE] if account[store.WAKES] else None,
        wakes=int(account[store.WAKES]),
        duty=min(account[store.TIME_ON] / seconds, 1.0),
        delivered_bits=account[store.BITS],
        harvested_j=account[store.HARVESTED],
        spent_j=account[store.SPENT],
        lost_j=account[store.LOST],
        stored_j=account[store.STORED],
    )


def _traces(traced: Floats, stores: store.Stores, seconds: float, slot_s: float) -> dict[str, Any]:
    """Return a result's traces from the accounts at each slot's end, (slots, mobiles, columns)."""
    ends_s = np.append(slot_s * np.arange(1, len(traced)), seconds)
    lengths_s = np.diff(ends_s, prepend=0)
    times_on_s = np.diff(traced[..., store.TIME_ON], axis=0, prepend=0)
    return {
        "times_s": ends_s,
        "voltages_v": np.sqrt(2 * traced[..., store.STORED] / stores.capacitances_f),
        "duties": np.minimum(times_on_s / lengths_s[:, None], 1),
        "bits": np.diff(traced[..., store.BITS], axis=0, prepend=0),
    }
