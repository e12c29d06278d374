"""From the mobiles' picks in a slot to what flows, under the built-in policies.

`PlannedSlots` makes a design of the picks, and predicts or plays it. `TabulatedSlots` is its fast twin for
one ideal mobile. Each can `enter` a step, and give there the `flows` of some picks, (mobiles, flows), and
the `menus` of all options, (mobiles, options, flows).
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from swipt_phy.base.arrays import Bools, Floats, Ints
from swipt_phy.base.notices import Notice
from swipt_phy.channel.draws import DOWN, UP, draw_coefficients, gains_of
from swipt_phy.channel.motion import Motion
from swipt_phy.channel.paths import is_flat_model
from swipt_phy.plan.harvests import expected_harvests_w
from swipt_phy.plan.prediction import Prediction
from swipt_phy.plan.refinement import Round, refine
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.snapshots.picking import stacked_gains
from swipt_phy.study.timeline.options import ASLEEP, ON_STORE, Options
from swipt_phy.study.timeline.slot_link import SlotLink, ideal_snrs_of, predict
from swipt_phy.study.timeline.steps import Step
from swipt_phy.study.timeline.store import HARVEST, N_FLOWS

_BLOCK_SLOTS = 1024  # tabulated at once
_MAX_KNOWN_FLOWS = 4096  # sets of picks whose flows are remembered on a still channel
_ROUNDING = 1e-9  # the share by which a stream that sits on its threshold may miss it
_TINY = 1e-300  # keeps the logarithm of a gain of zero finite


class _Calibration(NamedTuple):
    """For one mobile and each option, what the full prediction gives over what an ideal link would."""

    snr_factors: Floats
    harvest_factors: Floats


class PlannedSlots:
    """Plans each set of picks for the slot's channel, with all its impairments and interference."""

    def __init__(self, link: SlotLink) -> None:
        self._link = link
        self._options = link.options
        self._is_uplink = link.scenario.link == "uplink"
        self._known_flows: dict[bytes, Floats] = {}  # by picks
        self._menus: Floats | None = None

    def enter(self, step: Step) -> None:
        link = self._link
        link.enter(step)
        if link.has_changed:
            self._menus = None
        if link.has_changed or link.plays or len(self._known_flows) > _MAX_KNOWN_FLOWS:
            self._known_flows.clear()

    def flows(self, picks: Ints) -> Floats:
        key = picks.tobytes()
        if key not in self._known_flows:
            runs = picks != ASLEEP
            self._known_flows[key] = self._link.flows(self._plan(picks), runs, self._options.harvests[picks])
        return self._known_flows[key]

    def menus(self) -> Floats:
        """Return about what would flow: the ideal link's menus, scaled by the calibration.

        They are zero for a mobile with a battery or without data.
        """
        if self._menus is None:
            self._menus = np.zeros((self._link.scenario.n_mobiles, self._options.count, N_FLOWS))
            for mobile, calibration in self._calibrations.items():
                self._menus[mobile] = self._menu(mobile, calibration.snr_factors)
                self._menus[mobile, :, HARVEST] *= calibration.harvest_factors
        return self._menus

    def _menu(self, mobile: int, snr_factors: Floats | float = 1.0) -> Floats:
        tone_gains, data_gains = self._link.gains()
        one_slot = self._options.menu(mobile, tone_gains[mobile, None], data_gains[mobile, None], snr_factors)
        return np.asarray(one_slot[0])

    def _plan(self, picks: Ints) -> Prediction:
        """Return the prediction of the best design found for the picks.

        At a fixed rate, powers are set for the threshold on an ideal link, which impairments and uneven
        sub-channels then miss. So it is designed again as if each gain were lower by what they took, and by
        the refinement's margin: gain × (real SNR / ideal SNR) / margin. A downlink's spare power stays on the
        truly best sub-channel: if it moved, so would the distortion that the last round measured.
        """
        first = self._design(picks)
        if self._link.scenario.coding == "variable":
            return first

        def next_round(last: Round, margin: float) -> Round | None:
            if last.is_confirmed:
                return None
            snr_factors = _real_over_ideal_snrs(last.prediction)
            return _round_of(self._design(picks, snr_factors / margin))

        return refine(next_round, _round_of(first)).prediction

    def _design(self, picks: Ints, snr_factors: Floats | float = 1.0) -> Prediction:
        """Design the slot for the picks as if each stream kept this share of its SNR, and predict it."""
        share_w = self._options.budget_share_w(picks)
        data_w = self._data_powers_w(picks, snr_factors, share_w)
        only_tones = not (self._is_uplink or data_w.any())
        tones_w, beam_targets = self._place_tones(picks, data_w, share_w, only_tones)
        model = self._link.model_aimed_at(beam_targets, only_tones)
        if self._is_uplink or only_tones:
            design = model.design(data_w, tones_w, float(only_tones))
        else:
            # Beside downlink data, a stream that carries only energy takes a tone's place.
            design = model.design(data_w + tones_w, np.zeros(tones_w.size), 0.0)
        decodes = (design.per_mobile(data_w) > 0) & (not self._is_uplink)
        split_ratios = np.where(decodes, self._options.split_ratios[picks], 0.0)
        return predict(model, replace(design, has_data=data_w > 0, split_ratios=split_ratios))

    def _data_powers_w(self, picks: Ints, snr_factors: Floats | float, share_w: float) -> Floats:
        """Return the power of the data on each sub-channel."""
        tone_gains, data_gains = self._link.gains()
        data_w = np.zeros(data_gains.shape[1])
        snr_factors = np.broadcast_to(snr_factors, data_w.shape)
        for mobile, subchannels in enumerate(self._options.data_subchannels):
            if subchannels.size and picks[mobile] != ASLEEP:
                # One slot and one pick.
                gains = data_gains[mobile, subchannels][None]
                tone_input_w = share_w * tone_gains[mobile].max(keepdims=True)
                powers_w = self._options.data_powers_w(
                    mobile, picks[mobile, None], gains, share_w, tone_input_w, snr_factors[subchannels]
                )
                data_w[subchannels] = powers_w[0, 0]
        return data_w

    def _place_tones(
        self, picks: Ints, data_w: Floats, share_w: float, only_tones: bool
    ) -> tuple[Floats, Ints]:
        """Return the power of the tone on each sub-channel, and the mobile that its beam points at.

        Each mobile's tone takes its best sub-channel. But a sub-channel has one beam. So where beams differ,
        each tone gets a sub-channel to itself, without downlink data, such that the product of the tones'
        gains is greatest.
        """
        tone_gains, _ = self._link.gains()
        tone_shares = self._options.tone_shares[picks]
        mobiles = np.flatnonzero(tone_shares)
        subchannels = tone_gains[mobiles].argmax(axis=1)
        beam_targets = self._link.channel(only_tones).owners.copy()
        if self._link.has_choice_of_beams(only_tones):
            free = np.flatnonzero((data_w == 0) | self._is_uplink)
            log_gains = np.log(tone_gains[mobiles][:, free] + _TINY)
            rows, columns = scipy.optimize.linear_sum_assignment(log_gains, maximize=True)
            if rows.size < mobiles.size:
                self._link.validity_warnings.add(
                    Notice(
                        "some mobiles found no free sub-channel for their tone; raise channel.subchannels",
                        "model",
                        code="no-subchannel-for-tone",
                    )
                )
            mobiles = mobiles[rows]
            subchannels = free[columns]
            beam_targets[subchannels] = mobiles
        tones_w = np.zeros(data_w.size)
        np.add.at(tones_w, subchannels, share_w * tone_shares[mobiles])
        return tones_w, beam_targets

    @cached_property
    def _calibrations(self) -> dict[int, _Calibration]:
        """By mobile with a store and data, measured once, in the first slot.

        For each option, all those mobiles take it, while the other stores sleep and the batteries run.
        """
        options = self._options
        mobiles = [
            mobile
            for mobile, subchannels in enumerate(options.data_subchannels)
            if subchannels.size and options.has_store[mobile]
        ]
        ideal_harvests_w = {mobile: self._menu(mobile)[:, HARVEST] for mobile in mobiles}
        calibrations = {
            mobile: _Calibration(np.ones(options.count), np.ones(options.count)) for mobile in mobiles
        }
        picks = np.where(options.has_store, ASLEEP, ON_STORE)
        for option in range(options.count):
            picks[mobiles] = option
            prediction = self._design(picks)
            real_snrs = prediction.design.per_mobile(prediction.effective_snrs)
            ideal_snrs = prediction.design.per_mobile(prediction.ideal_snrs)
            harvests_w = expected_harvests_w(prediction)
            for mobile, calibration in calibrations.items():
                if ideal_snrs[mobile]:
                    calibration.snr_factors[option] = real_snrs[mobile] / ideal_snrs[mobile]
                elif prediction.reception.fails_acquisition.any():
                    # The option's data is too faint for the receiver to find.
                    calibration.snr_factors[option] = 0
                if ideal_harvests_w[mobile][option]:
                    calibration.harvest_factors[option] = (
                        harvests_w[mobile] / ideal_harvests_w[mobile][option]
                    )
        return calibrations


class TabulatedSlots:
    """For one mobile with ideal hardware on flat sub-channels the menu is exact, so it stands for the plans.

    The menus of a block of slots, or of snapshots, are computed at once.
    """

    def __init__(self, scenario: Scenario, options: Options, slot_s: float) -> None:
        self._scenario = scenario
        self._options = options
        self._has_snapshots = scenario.channel.snapshots is not None
        self._motion = Motion(scenario, slot_s)
        self._block = np.zeros(0)  # (slots, options, flows)
        self._block_start: int | None = None
        self._menus = np.zeros(0)

    @staticmethod
    def suits(scenario: Scenario, options: Options) -> bool:
        is_ideal = is_flat_model(scenario) and not (scenario.has_real_parts or options.rectenna.needs_samples)
        return is_ideal and scenario.n_mobiles == 1 and scenario.mobile.roles == ("both",)

    def enter(self, step: Step) -> None:
        position = step.draw if self._has_snapshots else step.slot
        index = position % _BLOCK_SLOTS
        if position - index != self._block_start:
            self._block_start = position - index
            gains = self._block_gains(self._block_start)
            data_direction = UP if self._scenario.link == "uplink" else DOWN
            self._block = self._options.menu(0, gains[:, DOWN], gains[:, data_direction])
        self._menus = self._block[index : index + 1]

    def _block_gains(self, first: int) -> Floats:
        """Return the gains from this slot or snapshot onward. -> (n, direction, n_subchannels)"""
        scenario = self._scenario
        snapshots = scenario.channel.snapshots
        if snapshots:
            return stacked_gains(snapshots, range(first, min(first + _BLOCK_SLOTS, snapshots.count)))
        movement = self._motion.over(first, _BLOCK_SLOTS)
        return gains_of(scenario, draw_coefficients(scenario, scenario.channel.draw, 1, movement))

    def flows(self, picks: Ints) -> Floats:
        return self._menus[:, picks[0]]

    def menus(self) -> Floats:
        return self._menus


def _ideal_margins(prediction: Prediction) -> tuple[Bools, Floats]:
    """Return which streams are meant to reach their thresholds, and each one's ideal SNR / threshold."""
    margins = ideal_snrs_of(prediction) / prediction.thresholds
    is_meant = prediction.design.has_receiver_on & (margins * (1 + _ROUNDING) >= 1)
    return is_meant, margins


def _real_over_ideal_snrs(prediction: Prediction) -> Floats:
    """Return it for each stream. One that is not sent yet is taken to fare as badly as the worst."""
    is_meant, ideal_margins = _ideal_margins(prediction)
    real_margins = prediction.reception.margins(prediction.thresholds)
    factors = np.divide(real_margins, ideal_margins, out=np.ones(is_meant.size), where=is_meant)
    return np.where(is_meant, factors, factors[is_meant].min())


def _round_of(prediction: Prediction) -> Round:
    """The more streams a design serves, the better. It is confirmed if it serves all that it is meant to."""
    is_meant, _ = _ideal_margins(prediction)
    is_confirmed = bool(prediction.served[is_meant].all())
    merit = (prediction.served.sum(), is_confirmed)
    return Round(prediction, merit, is_confirmed)
