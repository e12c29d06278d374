"""`timeline`: from slot to slot, and within each from crossing to crossing."""

from __future__ import annotations

import math
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_CROSSINGS, MAX_SHARING_MOBILES, MAX_SLOTS, MAX_TRACE_VALUES
from swipt_phy.base.notices import Notice
from swipt_phy.channel.motion import doppler_hz
from swipt_phy.compute.parallel import Progress
from swipt_phy.link.scenario_warnings import of_scenario
from swipt_phy.link.subcarriers import left_empty, too_narrow
from swipt_phy.scenario import Scenario, ScenarioSource, load_scenario
from swipt_phy.scenario.idle_keys import timeline_idle_keys
from swipt_phy.study.sweep.policies import choice
from swipt_phy.study.timeline import store
from swipt_phy.study.timeline.adaptive import Adaptive
from swipt_phy.study.timeline.options import Options
from swipt_phy.study.timeline.results import MobileTimeline, TimelineResult
from swipt_phy.study.timeline.slots import LoneSlots, OwnPolicy, Slots

_MOST_TURNS = 0.1  # of the Doppler shift in a slot, after which the fading's correlation is 0.9
_PROGRESS_STEPS = 1000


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
        slot_s: how long one channel holds, in s.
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
    own, level = None if isinstance(policy, str) else policy, choice("level", level, ("analytic", "waveform"))
    n_slots = _count_slots(seconds, slot_s, given.n_mobiles * traces)
    _check(given, own)
    seconds, slot_s = float(seconds), float(slot_s)
    # A store is charged by the parts that there are, so every plan knows them. It plays one frame.
    aware = {
        "policy": "optimal",
        "impairments.aware": True,
        "tones.design": "paper",
        "run.symbols": given.resolved_waveform().frame_symbols,
    }
    scenario = load_scenario(given, aware)
    stores, options = store.Stores(scenario), Options(scenario, is_even=given.policy == "equal")
    slots = Slots(scenario, options, slot_s, plays=level == "waveform")
    is_lone = level == "analytic" and not own and doppler_hz(scenario) and LoneSlots.suits(scenario, options)
    link = LoneSlots(scenario, options, slot_s) if is_lone else slots
    adapts, adaptive = "adaptive" in scenario.storage.policy and not own, None
    accounts = np.zeros((n_slots * traces, scenario.n_mobiles, store.BITS + 1))
    traced, every = stores.accounts[:, : store.BITS + 1], math.ceil(n_slots / _PROGRESS_STEPS)
    for slot in range(n_slots):
        link.enter(slot)
        flows = slots.own_flows(own, stores.accounts[:, store.STORED].copy()) if own else link.flows
        if adapts:
            adaptive = adaptive or Adaptive(scenario, stores, slot_s, link.menu())
            adaptive.learn(link.menu())
        end_s = seconds if slot == n_slots - 1 else (slot + 1) * slot_s
        left_s = end_s - slot * slot_s
        for _ in range(MAX_CROSSINGS):
            picks = adaptive.picks(link.menu()) if adaptive else stores.may_run
            if (left_s := left_s - stores.advance(flows(picks), end_s - left_s, left_s)) <= 0:
                break
        else:
            raise InputError(
                "storage.capacitance_f: is so small that a mobile switches on and off over "
                f"{MAX_CROSSINGS:,} times in a slot; use a larger capacitor or a shorter slot"
            )
        if traces:
            accounts[slot] = traced
        if progress and (slot % every == 0 or slot == n_slots - 1):
            progress(slot + 1, n_slots)

    mobiles = tuple(_mobile(account, seconds) for account in stores.accounts.tolist())
    return TimelineResult(
        scenario=given,
        seconds=seconds,
        slot_s=slot_s,
        slots=n_slots,
        level=level,
        own_policy=bool(own),
        mobiles=mobiles,
        warnings=(
            *timeline_idle_keys(given, plays=level == "waveform", is_own=bool(own)),
            *(Notice(line, "model") for line in _doubts(given, slot_s, link.doubts)),
            *(Notice(line, "allocation") for line in _below_threshold(slots.shortfalls_db)),
            *(
                Notice(line, "infeasible")
                for line in [*too_narrow(given)] or _silent(mobiles, stores, seconds, options, bool(own))
            ),
        ),
        **(_traces(accounts, stores, seconds, slot_s) if traces else {}),
    )


def _count_slots(seconds: float, slot_s: float, n_traces: int) -> int:
    for name, value in (("seconds", seconds), ("slot_s", slot_s)):
        if isinstance(value, bool) or not (isinstance(value, Real) and 1e-12 <= float(value) <= 1e12):
            raise InputError(f"{name}: must be a number of seconds from 1e-12 to 1e12, not {value!r}")
    n_slots = math.ceil(seconds / slot_s * (1 - 1e-12))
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


def _check(scenario: Scenario, own: object) -> None:
    if not (own is None or callable(own)):
        raise InputError('policy: must be "threshold", "adaptive" or a function')
    if scenario.policy not in ("paper", "optimal", "equal"):
        raise InputError(
            "policy: a timeline decides by itself when to send tones and where to steer its beams, so it "
            f'cannot use {scenario.policy}; set policy = "optimal"'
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


def _traces(accounts: Floats, stores: store.Stores, seconds: float, slot_s: float) -> dict[str, Any]:
    times_s = np.append(slot_s * np.arange(1, len(accounts)), seconds)
    on_s, bits = (np.diff(accounts[..., column], axis=0, prepend=0) for column in (store.TIME_ON, store.BITS))
    return {
        "times_s": times_s,
        "voltages_v": np.sqrt(2 * accounts[..., store.STORED] / stores.capacitances_f),
        "duties": np.minimum(on_s / np.diff(times_s, prepend=0)[:, None], 1),
        "bits": bits,
    }


def _doubts(scenario: Scenario, slot_s: float, of_plans: set[str]) -> Iterator[str]:
    yield from of_scenario(scenario)
    yield from left_empty(scenario)
    if (shift_hz := doppler_hz(scenario)) * slot_s > _MOST_TURNS:
        yield (
            "The channel is held for each slot, but at this speed it would change within one. "
            f"Shorten the slot to {_MOST_TURNS / shift_hz:.2g} s."
        )
    for doubt in sorted(of_plans):
        yield f"In some slots, {doubt}."


def _below_threshold(shortfalls_db: dict[int, float]) -> Iterator[str]:
    if gaps := [f"stream {k} by up to {gap_db:.3g} dB" for k, gap_db in sorted(shortfalls_db.items())]:
        yield f"In some slots, the policy misses the SNR threshold on {', '.join(gaps)}."


def _silent(
    mobiles: tuple[MobileTimeline, ...], stores: store.Stores, seconds: float, options: Options, is_own: bool
) -> Iterator[str]:
    for m, (mobile, own) in enumerate(zip(mobiles, options.owned, strict=True)):
        harvest_w, sleep_w = mobile.harvested_j / seconds, stores.levels[m, store.SLEEP]
        if not mobile.wakes and stores.may_run[m]:
            yield f"Mobile {m} never wakes. It has the energy, but the policy does not run it."
        elif not mobile.wakes and harvest_w <= sleep_w:
            drain = f", and storage.sleep_power_w drains {sleep_w:.3g} W" if sleep_w else ""
            yield (
                f"Mobile {m} never wakes. It harvests {harvest_w:.3g} W on average{drain}, "
                "so its capacitor does not charge."
            )
        elif not mobile.wakes:
            yield f"Mobile {m} never wakes. Follow it for longer, or raise its harvest or storage.start_v."
        elif not own.size and np.broadcast_to(options.problem.has_data, len(mobiles))[m] and not is_own:
            yield f"Mobile {m} owns no sub-channel, so it has no data; raise channel.subchannels."
        elif own.size and not mobile.delivered_bits:
            cure = " Raise mobile.transmit_power_w." * (options.problem.link == "uplink" and not is_own)
            yield f"Mobile {m} wakes, but its SNR is too low to carry data.{cure}"
