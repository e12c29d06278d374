"""A user's policy in a timeline: from its allocation for a slot to what flows."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from swipt_phy.base.arrays import Floats, Ints
from swipt_phy.base.errors import InputError
from swipt_phy.base.units import watts
from swipt_phy.link.channels import ChannelDraw, amplitudes_of
from swipt_phy.link.own_allocation import snr_shortfalls_db
from swipt_phy.plan.allocation import Allocation, design_of, is_over_budget, streams_of
from swipt_phy.plan.design import Design
from swipt_phy.plan.link_model import LinkModel
from swipt_phy.plan.planning import Plan, make_plan
from swipt_phy.scenario import Scenario
from swipt_phy.study.sweep.policies import error_summary, name_of
from swipt_phy.study.timeline.slot_link import SlotLink, predict
from swipt_phy.study.timeline.steps import Step
from swipt_phy.study.timeline.store import STORED, Stores

# Takes (scenario, the slot's channel, each mobile's stored joules). None sends nothing.
OwnPolicy = Callable[[Scenario, ChannelDraw, Floats], Allocation | None]


class OwnPolicySlots:
    """Asks the policy in each slot, and at each new snapshot.

    Its allocation holds for the mobiles whose stores let them run.

    Attributes:
        snr_shortfalls_db: by stream, its worst miss of the SNR threshold so far.
    """

    # The allocation of the present slot, from `enter` on.
    _model: LinkModel
    _asked: Design

    def __init__(self, link: SlotLink, stores: Stores, policy: OwnPolicy) -> None:
        self.snr_shortfalls_db: dict[int, float] = {}
        self._link = link
        self._stores = stores
        self._policy = policy
        self._known_flows: dict[bytes, Floats] = {}  # in this slot, by which mobiles may run

    def enter(self, step: Step) -> None:
        self._link.enter(step)
        allocation = self._allocation(self._stores.accounts[:, STORED].copy())
        self._model, self._asked = self._design(allocation)
        self._known_flows.clear()

    def flows(self) -> Floats:
        """Return the flows for the stores as they are now."""
        may_run = self._stores.may_run
        key = may_run.tobytes()
        if key not in self._known_flows:
            self._known_flows[key] = self._flows(self._model, self._asked, may_run)
        return self._known_flows[key]

    def _allocation(self, stored_j: Floats) -> Allocation:
        """Call the policy, and check its answer."""
        link = self._link
        channel = link.channel()
        channel_draw = amplitudes_of(channel.paths)
        try:
            allocation = self._policy(channel.scenario, channel_draw, stored_j)
        except Exception as error:
            raise InputError(
                f"policy {name_of(self._policy)} in slot {link.slot}: {error_summary(error).rstrip('.')}. "
                "A timeline calls it with (scenario, channel, stored_j), where channel is a ChannelDraw and "
                "stored_j the stored energies; a sweep's policy gets arrays of gains instead"
            ) from error
        if allocation is None:
            return Allocation(downlink_power_w=np.zeros(channel.owners.size))
        if not isinstance(allocation, Allocation) or allocation.tone_share is not None:
            raise InputError("policy: must return None, or an Allocation without a tone_share")
        return allocation

    def _design(self, allocation: Allocation) -> tuple[LinkModel, Design]:
        """Return the link under the allocation's beams, and its design as if every mobile could run."""
        channel = self._link.channel()
        model = self._link.model(channel.with_streams(streams_of(channel, allocation)))
        is_uplink = self._link.scenario.link == "uplink"
        mobiles_setting = allocation.uplink_power_w if is_uplink else allocation.split_ratio
        if mobiles_setting is None:
            # It is filled in as in a run, for the waveform that the rectenna then gets.
            design = make_plan(channel, allocation).design
        else:
            design = design_of(model, allocation)
        budget_w = channel.scenario.base_station.power_w
        sent_w = design.site_powers_w(model.channel).max()
        if is_over_budget(sent_w, budget_w):
            raise InputError(
                f"policy: sends {watts(sent_w, 6)} in slot {self._link.slot}, which is over the "
                f"budget of {watts(budget_w, 6)}"
            )
        return model, design

    def _flows(self, model: LinkModel, asked: Design, may_run: Ints) -> Floats:
        """Return the flows of the policy's design, (mobiles, flows), and note where it misses an SNR.

        A mobile runs if its store lets it, and if it is given data or must be powered. One that does not
        run sends no uplink, and harvests all that it receives.
        """
        options = self._link.options
        is_given_data = asked.per_mobile(np.where(asked.has_data, asked.powers_w, 0.0)) > 0
        if asked.is_uplink:
            split_ratios = np.zeros(may_run.size)
        else:
            # With a battery, a mobile decodes all that it receives.
            split_ratios = np.where(options.has_store, asked.splits, 1.0)
            is_given_data &= split_ratios > 0
        runs = (is_given_data | options.problem.must_be_powered) & (may_run > 0)

        powers_w = asked.powers_w
        if asked.is_uplink:
            powers_w = np.where(runs[asked.owners], powers_w, 0.0)
        split_ratios = np.where(runs & is_given_data, split_ratios, 0.0)
        prediction = predict(model, replace(asked, powers_w=powers_w, split_ratios=split_ratios))

        shortfalls_db = snr_shortfalls_db(Plan(prediction))
        for stream in np.flatnonzero(shortfalls_db).tolist():
            self.snr_shortfalls_db[stream] = max(
                shortfalls_db[stream], self.snr_shortfalls_db.get(stream, 0.0)
            )
        return self._link.flows(prediction, runs, harvests=np.ones(runs.size, bool))
