"""The link in the present slot: its channel, and what flows under a design, as predicted or as played."""

from dataclasses import replace

import numpy as np

from swipt_phy.base.arrays import Bools, Floats, Ints, abs_squared
from swipt_phy.base.limits import MAX_DRAWS
from swipt_phy.base.notices import Notice
from swipt_phy.base.seeds import Seeds
from swipt_phy.base.units import from_db
from swipt_phy.chain.player import Player
from swipt_phy.channel import Channel, at_draw, draw_channel, equal_frames
from swipt_phy.channel.motion import Motion, doppler_hz
from swipt_phy.link.runs import play
from swipt_phy.plan.accounting import ALL_STREAMS
from swipt_phy.plan.design import Design
from swipt_phy.plan.harvests import expected_harvests_w, harvest_validity_warnings
from swipt_phy.plan.link_adaptation import planned_formats
from swipt_phy.plan.link_model import LinkModel
from swipt_phy.plan.planning import Plan, link_model_of
from swipt_phy.plan.prediction import Prediction
from swipt_phy.scenario import Scenario, load_scenario
from swipt_phy.study.timeline.options import Options, frame_bps
from swipt_phy.study.timeline.steps import Step


class SlotLink:
    """Holds one slot's channel at a time.

    Attributes:
        slot: the present slot's number.
        changes: whether the channel differs from slot to slot.
        has_changed: whether it differs from that of the step before.
        plays: whether designs are played through the chain, and not only predicted.
        validity_warnings: from all slots so far, each a clause that can follow "In some slots, ".
    """

    def __init__(self, scenario: Scenario, options: Options, slot_s: float, plays: bool) -> None:
        self.scenario = scenario
        self.options = options
        self.slot = 0
        self.changes = doppler_hz(scenario) > 0 or scenario.channel.snapshots is not None
        self.has_changed = False
        self.plays = plays
        self.validity_warnings: set[Notice] = set()
        self._draw = scenario.channel.draw
        self._step_number = -1
        self._motion = Motion(scenario, slot_s)
        self._layout = equal_frames(scenario)[0]
        self._tone_scenario = scenario
        if not scenario.has_tones:
            # A downlink has tones only while no data is sent, as in a divided slot.
            self._tone_scenario = load_scenario(scenario, {"policy": "time-switching"})
        self._channels: dict[bool, Channel] = {}  # by `only_tones`
        self._gains: tuple[Floats, Floats] | None = None

    def enter(self, step: Step) -> None:
        self.has_changed = step.draw != self._draw if self.scenario.channel.snapshots else self.changes
        self.slot = step.slot
        self._draw = step.draw
        self._step_number += 1
        if self.has_changed:
            self._channels.clear()
            self._gains = None

    def channel(self, only_tones: bool = False) -> Channel:
        if only_tones not in self._channels:
            scenario = self._tone_scenario if only_tones else self.scenario
            if self._draw != scenario.channel.draw:
                scenario = at_draw(scenario, self._draw)
            self._channels[only_tones] = draw_channel(scenario, self._motion.at(self.slot))
        return self._channels[only_tones]

    def gains(self) -> tuple[Floats, Floats]:
        """Return the power gains for tones and for data, each (mobiles, subchannels)."""
        if self._gains is None:
            channel = self.channel()
            tone_gains = abs_squared(channel.combined_best_paths(tones=True)[..., 0])
            data_gains = abs_squared(channel.combined_best_paths(tones=False)).mean(axis=2)
            self._gains = (tone_gains, data_gains)
        return self._gains

    def has_choice_of_beams(self, only_tones: bool) -> bool:
        """Return whether a tone's beam depends on the mobile that it is aimed at."""
        return bool(self.channel(only_tones).beam_weights(tones=True).shape[1] > 1)

    def model(self, channel: Channel) -> LinkModel:
        """Return the link model. The store pays for what a mobile spends, so to the link it has a battery."""
        problem = replace(self.options.problem, circuit_power_w=0.0, has_battery=True)
        return link_model_of(channel, problem, ALL_STREAMS)

    def model_aimed_at(self, beam_targets: Ints, only_tones: bool) -> LinkModel:
        """Return the link model in which each sub-channel's beam points at the given mobile."""
        channel = self.channel(only_tones)
        return self.model(channel.with_streams(replace(channel.streams, beam_targets=beam_targets)))

    def flows(self, prediction: Prediction, runs: Bools, harvests: Bools) -> Floats:
        """Return the flows of a design, (mobiles, flows), given which mobiles run and which harvest.

        The columns are those of `store`: HARVEST and SPEND in W, RATE in bit/s, and RUNS. A mobile spends its
        circuit's power and, in an uplink, what it transmits.
        """
        for clause in prediction.validity_warnings:
            warning = Notice(clause, "model")
            self.validity_warnings.add(warning.reworded(f"{clause}, so the predicted SNR may be off"))
        if self.plays:
            harvests_w, stream_rates_bps = self._play(Plan(prediction))
        else:
            harvests_w = expected_harvests_w(prediction)
            if harvests_w[harvests].any():
                self.validity_warnings.update(
                    Notice(clause, "model") for clause in harvest_validity_warnings(prediction)
                )
            stream_rates_bps = self._predicted_rates_bps(Plan(prediction))

        design = prediction.design
        spent_w = self.options.circuit_powers_w
        if design.is_uplink:
            spent_w = spent_w + design.per_mobile(design.powers_w)
        # A battery keeps no account.
        has_store = self.options.has_store
        harvests_w = np.where(harvests & has_store, harvests_w, 0.0)
        spent_w = np.where(has_store, spent_w, 0.0)
        return np.column_stack([harvests_w, spent_w, design.per_mobile(stream_rates_bps), runs])

    def _play(self, plan: Plan) -> tuple[Floats, Floats]:
        """Play one frame, and return each mobile's harvest in W and each stream's delivered bit/s."""
        # Each step has noise of its own, and none that of a draw's run.
        seeds = Seeds(self.scenario.seed, MAX_DRAWS + 1 + self._step_number)
        measured = play(plan, Player(seeds, n_frames=1))
        layout = self._layout
        rates_bps = np.zeros(plan.design.owners.size)
        for stream, tally in measured.data.streams.items():
            rates_bps[stream] = (
                8 * tally.delivered_bytes * layout.numerology.sample_rate_hz / layout.n_samples
            )
        return np.array([harvest.dc_w for harvest in measured.harvests]), rates_bps

    def _predicted_rates_bps(self, plan: Plan) -> Floats:
        """Return each stream's payload rate. Below the SNR that it needs, a fixed MCS delivers nothing."""
        rates_bps = np.zeros(plan.design.owners.size)
        if not plan.design.has_data.any():
            return rates_bps
        has_fixed_mcs = self.scenario.rate.qam is not None
        for stream, mcs in enumerate(planned_formats(plan, self._layout)):
            needed_snr = from_db(mcs.threshold_db or 0) if mcs and has_fixed_mcs else 0
            if plan.prediction.effective_snrs[stream] >= needed_snr:
                rates_bps[stream] = frame_bps(self._layout, mcs)
        return rates_bps


def predict(model: LinkModel, design: Design) -> Prediction:
    """Return what a design achieves, where every mobile is active whose data is sent and listened to."""
    arrival = model.arrival(design)
    active = design.per_mobile(np.where(design.has_receiver_on, design.powers_w, 0.0)) > 0
    return Prediction(model, design, arrival, active)


def ideal_snrs_of(prediction: Prediction) -> Floats:
    """Return each stream's mean signal over its mean noise, were the receiver ideal."""
    reception = LinkModel.reception(prediction.link, prediction.design, prediction.arrival)
    return np.asarray(reception.signal_w.mean(axis=1) / reception.mean_noise_w)
