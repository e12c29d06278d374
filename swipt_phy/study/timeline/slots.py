"""The link in each slot: from the mobiles' choices to a design, and from that to what flows."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy

from swipt_phy.base.arrays import Bools, Floats, Ints, squared
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_DRAWS
from swipt_phy.base.seeds import Seeds
from swipt_phy.base.units import from_db
from swipt_phy.chain.player import Player
from swipt_phy.channel import Channel, draw_channel, equal_frames
from swipt_phy.channel.draws import DOWN, UP, draw_coefficients, gains_of
from swipt_phy.channel.motion import Motion, doppler_hz
from swipt_phy.channel.paths import is_plain
from swipt_phy.link.channels import ChannelDraw, amplitudes_of
from swipt_phy.link.own_allocation import snr_shortfalls_db
from swipt_phy.link.runs import play
from swipt_phy.plan.accounting import ALL_STREAMS
from swipt_phy.plan.allocation import Allocation, design_of, is_over_budget, streams_of
from swipt_phy.plan.design import Design
from swipt_phy.plan.link_adaptation import planned_formats
from swipt_phy.plan.link_model import LinkModel
from swipt_phy.plan.planning import Plan, link_model_of, make_plan
from swipt_phy.plan.prediction import Prediction
from swipt_phy.plan.refinement import Round, refine
from swipt_phy.plan.tones import expected_harvests_w, harvest_doubts
from swipt_phy.scenario import Scenario, load_scenario
from swipt_phy.study.sweep.policies import error_summary, name_of
from swipt_phy.study.timeline.options import ASLEEP, ON_STORE, Options, frame_bps
from swipt_phy.study.timeline.store import HARVEST

# (scenario, the slot's channel, each mobile's stored joules). None sends nothing.
OwnPolicy = Callable[[Scenario, ChannelDraw, Floats], Allocation | None]
_BLOCK_SLOTS, _MOST_KEPT = 1024, 4096
_ROUNDING = 1e-9  # by which a stream that sits on its threshold may miss it


class Slots:
    def __init__(self, scenario: Scenario, options: Options, slot_s: float, plays: bool) -> None:
        self._scenario, self._options, self._plays = scenario, options, plays
        self._motion, self._is_moving = Motion(scenario, slot_s), doppler_hz(scenario) > 0
        # A downlink has tones only while no data is sent, as in a divided slot.
        self._toned = (
            scenario if scenario.has_tones else load_scenario(scenario, {"policy": "time-switching"})
        )
        self._layout = equal_frames(scenario)[0]
        self._known: dict[bytes, Floats] = {}
        self._menu: Floats | None = None
        self._slot, self._channels = 0, functools.cache(self._channel)
        self._gains = functools.cache(self._find_gains)
        self.doubts: set[str] = set()
        self.shortfalls_db: dict[int, float] = {}  # by stream: an own policy's worst miss of the threshold

    def enter(self, slot: int) -> None:
        self._slot = slot
        if self._is_moving:
            self._channels.cache_clear()
            self._gains.cache_clear()
            self._menu = None
        if self._is_moving or self._plays or len(self._known) > _MOST_KEPT:
            self._known.clear()

    def flows(self, picks: Ints) -> Floats:
        """-> (n_mobiles, 4)."""
        if (key := picks.tobytes()) not in self._known:
            runs = picks != ASLEEP
            self._known[key] = self._flows(self._planned(picks), runs, self._options.harvests[picks])
        return self._known[key]

    def menu(self) -> Floats:
        """Return about what would flow under each option, (n_mobiles, n_options, 4)."""
        if self._menu is None:
            self._menu = np.zeros((self._scenario.n_mobiles, self._options.tones.size, 4))
            tone_gains, gains = self._gains()
            for m, (snr_shares, harvest_shares) in self._calibration.items():
                self._menu[m] = self._options.menu(m, tone_gains[m, None], gains[m, None], snr_shares)[0]
                self._menu[m, :, HARVEST] *= harvest_shares
        return self._menu

    def own_flows(self, policy: OwnPolicy, stored_j: Floats) -> Callable[[Ints], Floats]:
        """Ask the policy, and return the flows as a function of which mobiles may run."""
        channel, options = self._channels(False), self._options
        draw = amplitudes_of(channel.paths)
        try:
            own = policy(self._scenario, draw, stored_j)
        except Exception as error:
            raise InputError(
                f"policy {name_of(policy)} in slot {self._slot}: {error_summary(error).rstrip('.')}. "
                "A timeline calls it with (scenario, channel, stored_j), where channel is a ChannelDraw and "
                "stored_j the stored energies; a sweep's policy gets arrays of gains instead"
            ) from error
        own = Allocation(downlink_power_w=0.0 * channel.owners) if own is None else own
        if not isinstance(own, Allocation) or own.tone_share is not None:
            raise InputError("policy: must return None, or an Allocation without a tone_share")
        link = self._link(channel.under(streams_of(channel, own)))
        # What it leaves open is filled in as in a run, for the waveform that the rectenna then gets.
        is_open = (own.uplink_power_w if self._scenario.link == "uplink" else own.split_ratio) is None
        asked = make_plan(channel, own).design if is_open else design_of(link, own)
        if is_over_budget(asked.peak_w, link.problem.power_w):
            raise InputError(
                f"policy: sends {asked.peak_w:.6g} W in slot {self._slot}, which is over the budget of "
                f"{link.problem.power_w:.6g} W"
            )
        splits = np.where(options.has_store, asked.splits, 1.0) * (not asked.is_uplink)
        wants = (asked.per_mobile(asked.powers_w * asked.has_data) > 0) & (asked.is_uplink | (splits > 0))

        @functools.cache
        def flows(may_run: tuple[int, ...]) -> Floats:
            runs = (wants | ~np.asarray(link.problem.has_data)) & (np.array(may_run) > 0)
            powers_w = asked.powers_w * (runs[asked.owners] | (not asked.is_uplink))
            design = replace(asked, powers_w=powers_w, split_ratios=splits * runs * wants)
            predicted = _predicted(link, design)
            gaps_db = snr_shortfalls_db(Plan(predicted))
            for k in np.flatnonzero(gaps_db).tolist():
                self.shortfalls_db[k] = max(gaps_db[k], self.shortfalls_db.get(k, 0.0))
            return self._flows(predicted, runs, np.ones(runs.size))

        return lambda may_run: flows(tuple(may_run.tolist()))

    def _channel(self, only_tones: bool) -> Channel:
        return draw_channel(self._toned if only_tones else self._scenario, self._motion.at(self._slot))

    def _link(self, channel: Channel) -> LinkModel:
        """The store pays for what a mobile spends, so to the link it has a battery."""
        problem = replace(self._options.problem, circuit_power_w=0.0, has_battery=True)
        return link_model_of(channel, problem, ALL_STREAMS)

    def _find_gains(self) -> tuple[Floats, Floats]:
        """Of the tones and of the data, each (n_mobiles, n_subchannels)."""
        channel = self._channels(False)
        return squared(channel.combined(tones=True)[..., 0]), squared(channel.combined(tones=False)).mean(
            axis=2
        )

    def _planned(self, picks: Ints) -> Prediction:
        """At a fixed rate, impairments and uneven sub-channels are made up for as if gains were lower."""
        tone_gains, gains = self._gains()
        first = self._designed(picks, tone_gains, gains)
        if self._scenario.coding == "variable":
            return first

        def next_round(last: Round, margin: float) -> Round | None:
            if last.is_confirmed:
                return None
            prediction = last.prediction
            is_aimed_at, ideal_margins = _ideal_margins(prediction)
            real_margins = prediction.reception.margins(prediction.thresholds)
            kept = np.divide(real_margins, ideal_margins, out=np.ones(is_aimed_at.size), where=is_aimed_at)
            # A stream that is not sent yet is taken to fare as badly as the worst.
            kept = np.where(is_aimed_at, kept, kept[is_aimed_at].min())
            corrected = gains.copy()
            corrected[prediction.design.owners, np.arange(kept.size)] *= kept / margin
            return _round_of(self._designed(picks, tone_gains, corrected))

        return refine(next_round, _round_of(first)).prediction

    def _designed(self, picks: Ints, tone_gains: Floats, gains: Floats) -> Prediction:
        options, is_uplink = self._options, self._scenario.link == "uplink"
        share_w, (data_w, tones_w) = options.shares_w(picks), np.zeros((2, gains.shape[1]))
        for m, own in enumerate(options.owned):
            if own.size and picks[m] != ASLEEP:
                fed_w = share_w * tone_gains[m].max(keepdims=True)
                data_w[own] = options.data_w(m, picks[m, None], gains[m, own][None], share_w, fed_w)[0, 0]
        only_tones = not (is_uplink or data_w.any())
        channel, toned = self._channels(only_tones), np.flatnonzero(options.tones[picks])
        aims, places = channel.owners.copy(), tone_gains[toned].argmax(axis=1)
        if channel.beam_weights(tones=True).shape[1] > 1:
            # A sub-channel has one beam, so those that want the same one must settle for the next best.
            free = np.flatnonzero((data_w == 0) | is_uplink)
            rows, columns = scipy.optimize.linear_sum_assignment(
                np.log(tone_gains[toned][:, free] + 1e-300), maximize=True
            )
            if rows.size < toned.size:
                self.doubts.add(
                    "some mobiles found no free sub-channel for their tone; raise channel.subchannels"
                )
            toned, places = toned[rows], free[columns]
            aims[places] = toned
        np.add.at(tones_w, places, share_w * options.tones[picks[toned]])
        link = self._link(channel.under(replace(channel.streams, aims=aims)))
        has_tones = is_uplink or only_tones
        design = link.design(data_w + tones_w * (not has_tones), tones_w * has_tones, float(only_tones))
        splits = options.splits[picks] * (design.per_mobile(data_w) > 0) * (not is_uplink)
        return _predicted(link, replace(design, has_data=data_w > 0, split_ratios=splits))

    def _flows(self, predicted: Prediction, runs: Ints, harvests: Floats) -> Floats:
        plan, design, layout = Plan(predicted), predicted.design, self._layout
        self.doubts.update(f"{doubt}, so the predicted SNR may be off" for doubt in predicted.doubts)
        rates_bps = np.zeros(design.owners.size)
        if self._plays:
            # Each slot has noise of its own, and none that of a draw's run.
            seen = play(plan, Player(Seeds(self._scenario.seed, MAX_DRAWS + 1 + self._slot), n_frames=1))
            harvests_w = np.array([harvest.dc_w for harvest in seen.harvests])
            for k, tally in seen.data.streams.items():
                rates_bps[k] = 8 * tally.delivered_bytes * layout.numerology.sample_rate_hz / layout.n_samples
        else:
            harvests_w, is_fixed_mcs = expected_harvests_w(predicted), self._scenario.rate.qam is not None
            self.doubts.update(harvest_doubts(predicted) if (harvests_w * harvests).any() else ())
            for k, stream in enumerate(planned_formats(plan, layout) if design.has_data.any() else ()):
                needed = from_db(stream.threshold_db or 0) if stream and is_fixed_mcs else 0
                rates_bps[k] = frame_bps(layout, stream) * (predicted.effective_snrs[k] >= needed)
        spent_w = self._options.circuits_w + design.per_mobile(design.powers_w) * design.is_uplink
        paid = harvests_w * harvests * self._options.has_store, spent_w * self._options.has_store
        return np.column_stack([*paid, design.per_mobile(rates_bps), runs])

    @functools.cached_property
    def _calibration(self) -> dict[int, tuple[Floats, Floats]]:
        """By mobile: each option's SNRs and harvest in the first slot, over those on the menu."""
        options, (tone_gains, gains) = self._options, self._gains()
        mobiles = [m for m, own in enumerate(options.owned) if own.size and options.has_store[m]]
        picks, shares = np.full(len(gains), ON_STORE), np.ones((2, len(gains), options.tones.size))
        menus_w = {m: options.menu(m, tone_gains[m, None], gains[m, None])[0, :, HARVEST] for m in mobiles}
        for option in range(options.tones.size):
            picks[options.has_store] = ASLEEP
            picks[mobiles] = option
            predicted = self._designed(picks, tone_gains, gains)
            real, ideal = map(predicted.design.per_mobile, (predicted.effective_snrs, predicted.ideal_snrs))
            harvests_w = expected_harvests_w(predicted)
            for m in mobiles:
                shares[0, m, option] = (
                    real[m] / ideal[m] if ideal[m] else not predicted.reception.is_faint.any()
                )
                shares[1, m, option] = harvests_w[m] / menus_w[m][option] if menus_w[m][option] else 1
        return {m: (shares[0, m], shares[1, m]) for m in mobiles}


class LoneSlots:
    """For one mobile with ideal parts on flat sub-channels the menu is exact, so it stands for the plans."""

    def __init__(self, scenario: Scenario, options: Options, slot_s: float) -> None:
        self._scenario, self._options, self._motion = scenario, options, Motion(scenario, slot_s)
        self._menus = self._menu = np.zeros(0)
        self.doubts: set[str] = set()

    @staticmethod
    def suits(scenario: Scenario, options: Options) -> bool:
        is_ideal = is_plain(scenario) and not (scenario.has_real_parts or options.rectenna.needs_samples)
        return is_ideal and scenario.n_mobiles == 1 and scenario.mobile.roles == ("both",)

    def enter(self, slot: int) -> None:
        if not (place := slot % _BLOCK_SLOTS):
            scenario, move = self._scenario, self._motion.over(slot, _BLOCK_SLOTS)
            gains = gains_of(scenario, draw_coefficients(scenario, scenario.channel.draw, 1, move))
            self._menus = self._options.menu(
                0, gains[:, DOWN], gains[:, UP if scenario.link == "uplink" else DOWN]
            )
        self._menu = self._menus[place : place + 1]

    def flows(self, picks: Ints) -> Floats:
        return self._menu[:, picks[0]]

    def menu(self) -> Floats:
        return self._menu


def _predicted(link: LinkModel, design: Design) -> Prediction:
    arrival = link.arrival(design)
    active = design.per_mobile(design.powers_w * design.is_heard) > 0
    return Prediction(link, design, arrival, active)


def _ideal_margins(prediction: Prediction) -> tuple[Bools, Floats]:
    """Return the streams that are meant to reach their thresholds, and each one's ideal SNR over it."""
    ideal = LinkModel.reception(prediction.link, prediction.design, prediction.arrival)
    margins = ideal.signal_w.mean(axis=1) / ideal.mean_noise_w / prediction.thresholds
    return prediction.design.is_heard & (margins * (1 + _ROUNDING) >= 1), margins


def _round_of(prediction: Prediction) -> Round:
    is_aimed_at, _ = _ideal_margins(prediction)
    is_confirmed = bool(prediction.served[is_aimed_at].all())
    return Round(prediction, (prediction.served.sum(), is_confirmed), is_confirmed)
