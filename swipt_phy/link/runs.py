"""A run from scenario to verdict: draw, plan, play, judge."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from swipt_phy.base.arrays import Bytes, Floats
from swipt_phy.base.errors import InputError
from swipt_phy.chain.downlink import DownlinkChain
from swipt_phy.chain.harvesting import Harvest, affordable_shares
from swipt_phy.chain.own_parts import Parts, checked_parts
from swipt_phy.chain.player import Deliver, OnFrame, Player
from swipt_phy.chain.settings import RadioSettings
from swipt_phy.chain.tones import ToneChain
from swipt_phy.chain.training import with_trained_beams
from swipt_phy.chain.uplink import UplinkChain
from swipt_phy.channel import draw_channel, equal_frames
from swipt_phy.compute.parallel import Progress
from swipt_phy.link.checks.observation import Observation
from swipt_phy.link.results import RunResult
from swipt_phy.link.summary import summarise
from swipt_phy.link.verdict import judge, miss_chance_of
from swipt_phy.plan.allocation import Allocation
from swipt_phy.plan.planning import Plan, make_plan, scenario_for
from swipt_phy.plan.settings import radio_settings, tone_periods
from swipt_phy.rf.responses import Responses
from swipt_phy.scenario import ScenarioSource


def run(
    scenario: ScenarioSource,
    *,
    allocation: Allocation | None = None,
    workers: int = 1,
    keep_samples: bool = False,
    progress: Progress | None = None,
    parts: Parts | None = None,
    on_frame: OnFrame | None = None,
) -> RunResult:
    """Simulate a scenario sample by sample, and judge what was measured against what was predicted.

    Args:
        scenario: a `Scenario`, a preset's name, a TOML file's path or a mapping.
        allocation: your own design, in place of the scenario's policy.
        workers: how many cores to use; the result is the same.
        keep_samples: whether to fill `result.stages` with the first frame's samples, in √W.
        progress: a function of (done, total).
        parts: your own functions f(samples, sample_rate_hz) of one frame in √W, time last, by name.
            "transmitter" and "receiver" get and return (samples,), and "amplifier" (elements or 1, samples)
            at twice the rate. "rectenna" returns the mean DC watts. The plan does not know them.
        on_frame: a function of (number, stages), called for every frame in order.

    Returns:
        The plan, what was measured, and the verdict.

    Example:
        >>> short = sp.load_scenario("single-downlink-variable", {"run.symbols": 100})
        >>> sp.run(short).verdict
        'pass'
        >>> sp.run(short, parts={"amplifier": lambda samples, rate_hz: 0.8 * samples}).verdict
        'fail'
    """
    scenario = scenario_for(scenario, allocation)
    parts = checked_parts(parts, workers)
    if not (on_frame is None or callable(on_frame)):
        raise InputError("on_frame: must be a function f(number, stages)")
    plan = make_plan(draw_channel(scenario), allocation)
    _, n_frames = equal_frames(scenario)
    player = Player(scenario.seeds, n_frames, workers, keep_samples, progress, on_frame)
    observed = play(plan, player, parts=parts)
    return summarise(plan, observed, judge(plan, observed))


def play(
    plan: Plan,
    player: Player,
    payload: Bytes | None = None,
    deliver: Deliver | None = None,
    parts: Parts | None = None,
) -> Observation:
    """Play the power tones, if any, and then the data. The chains get the plan's settings and no more."""
    scenario = plan.scenario
    settings = radio_settings(plan)
    on_frame = player.on_frame
    if parts:
        settings = settings.with_own_parts(parts, scenario.resolved_waveform().sample_rate_hz)
    responses = with_trained_beams(plan.channel.responses, settings)
    layers = [_trained_like(layer, responses, settings) for layer in plan.channel.layers]
    miss_chance = miss_chance_of(plan)

    tones = None
    harvests: list[Harvest] = []
    if plan.design.has_tones:
        tone_responses = _trained_like(plan.channel.tone_responses, responses, settings)
        tone_chain = ToneChain(settings, tone_responses, tone_periods(plan, player.n_frames))
        tone_player, player = _in_turn(player, tone_chain.n_frames)
        tones = tone_player.play(tone_chain)
        harvests = tone_chain.harvester.harvests(tones, miss_chance)
        if on_frame:
            # The tones had to be over before the data began, so each frame of them is played again beside it.
            player.on_frame = lambda n, stages: on_frame(n, tone_player.stages_of(tone_chain, n) | stages)

    chain: DownlinkChain | UplinkChain
    sent_shares = np.ones(scenario.n_mobiles)
    if plan.design.is_uplink:
        # Energy is causal: a mobile sends only what the tones left it.
        sent_shares = _affordable_shares(plan, settings, harvests)
        sent_w = settings.data_powers_w * sent_shares[plan.design.owners]
        chain = UplinkChain(replace(settings, data_powers_w=sent_w), responses, payload)
        data = player.play(chain, deliver)
    else:
        chain = DownlinkChain(settings, layers, payload, harvests=not harvests)
        data = player.play(chain, deliver)
        if not harvests:
            harvests = chain.harvester.harvests(data, miss_chance)

    # The tones may have more frames than the data.
    if tones and player.on_frame:
        for number in range(player.n_frames, tone_player.n_frames):
            player.on_frame(number, {})
    needs_w = plan.needed_harvest_w
    powered = [harvest.is_enough_for(need_w) for harvest, need_w in zip(harvests, needs_w, strict=True)]
    return Observation(
        transmitter=chain.transmitter,
        n_frames=player.n_frames,
        miss_chance=miss_chance,
        tones=tones,
        data=data,
        harvests=harvests,
        responses=responses,
        powered=np.array(powered),
        sent_shares=sent_shares,
        stages=player.stages,
        own_parts=tuple(parts or ()),
    )


def _affordable_shares(plan: Plan, settings: RadioSettings, harvests: list[Harvest]) -> Floats:
    """Return the share of its planned uplink power that each mobile can pay for from its measured harvest."""
    planned_w = plan.design.per_mobile(settings.data_powers_w)
    shares = affordable_shares(harvests, planned_w / plan.design.harvest_time, plan.needed_harvest_w)
    return np.where(plan.problem.has_battery, 1.0, shares)


def _trained_like(responses: Responses, trained: Responses, settings: RadioSettings) -> Responses:
    """One training serves all the layers, and the tones."""
    return (
        responses.with_beams(trained.downlink_beams, trained.uplink_beams) if settings.training else responses
    )


def _in_turn(player: Player, n_tone_frames: int) -> tuple[Player, Player]:
    """Return players of the tones and of the data, which share their samples and their progress."""
    n_all_frames = n_tone_frames + player.n_frames

    def report_tones(n_done: int, _n_frames: int) -> None:
        if player.progress:
            player.progress(n_done, n_all_frames)

    def report_data(n_done: int, n_frames: int) -> None:
        report_tones(n_tone_frames + n_done, n_frames)

    tone_player = replace(player, n_frames=n_tone_frames, on_frame=None, progress=report_tones)
    return tone_player, replace(player, progress=report_data)
