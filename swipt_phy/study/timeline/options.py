"""What a mobile can do in a slot, and what each choice brings with ideal hardware on flat sub-channels.

The budget is divided equally among the mobiles that need any. A mobile's *share* reaches it as a tone on its
best sub-channel, or as downlink data on the sub-channels that it owns. A *pick* is an option's index.
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swipt_phy import control
from swipt_phy.base.arrays import Floats, Ints
from swipt_phy.base.errors import InputError
from swipt_phy.base.units import from_db
from swipt_phy.chain.codec import StreamFormat
from swipt_phy.channel import equal_frames
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.fec.schemes import scheme_ladder
from swipt_phy.fec.segmentation import segment
from swipt_phy.plan.accounting import ALL_STREAMS
from swipt_phy.plan.link_adaptation import fixed_format
from swipt_phy.plan.problem import problem_of
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.mobiles import default_owners, per_mobile

# The two options of `threshold`, and the first two of `adaptive`.
ASLEEP = 0  # gets its share as a tone, and harvests it
ON_STORE = 1  # runs on its store alone, and harvests nothing

# The values that `adaptive` chooses among, for the fields of `Option`.
_SPLIT_RATIOS = (1, 0.9, 0.75, 0.6, 0.45, 0.3, 0.2, 0.12, 0.06, 0.02, 0.005)
_FOCUSED_SHARES = (0, 0.6, 0.9)
_UPLINK_FACTORS = 2 ** (np.arange(-20, 11) / 2)  # from −30 to +15 dB, in steps of 1.5 dB
_TONE_SHARES = (1, 0.1, 0)  # a weaker tone leaks less into the uplink's receiver

# A fixed rate is aimed this factor above its threshold, so that rounding leaves no stream below it.
_ABOVE_THRESHOLD = 1 + 1e-9
_TINY = 1e-300  # makes 0 / 0 come out as 0


class Option(NamedTuple):
    split_ratio: float = 0  # the share of a downlink's received power that goes to the decoder
    focused_share: float = 0  # of a downlink's power: put on the best sub-channel, to harvest more
    uplink_factor: float = 0  # the uplink's power, over the greater of circuit power and the tone's harvest
    tone_share: float = 0  # the tone's power, over the mobile's share of the budget
    harvests: bool = True


class _RateSteps(NamedTuple):
    """A stream's payload rate against its SNR, as a staircase."""

    snrs: Floats  # at which the rate steps, in rising order
    rates_bps: Floats  # below the first step, and from each step on

    def rates_at(self, snrs: Floats) -> Floats:
        return self.rates_bps[np.searchsorted(self.snrs, snrs, "right")]


def frame_bps(layout: FrameLayout, stream: StreamFormat | None) -> float:
    """Return the payload that a stream's frames carry each second."""
    if stream is None or stream.code_rate is None:
        return 0.0
    n_bytes = segment(stream.bits_per_symbol * layout.stream_symbols, stream.code_rate).payload_bytes
    return 8 * n_bytes * layout.numerology.sample_rate_hz / layout.n_samples


class Options:
    """The options of a scenario's mobiles, and what the mobiles are.

    Attributes:
        split_ratios, tone_shares, harvests: those fields of every `Option`, (options,).
        has_store, has_data, circuit_powers_w: (mobiles,).
        data_subchannels: for each mobile, those that carry its data.
    """

    def __init__(self, scenario: Scenario, has_equal_powers: bool) -> None:
        self._is_uplink = scenario.link == "uplink"
        self._power_policy = "equal" if has_equal_powers else "optimal"
        self._spreads_spare_power = scenario.plans_for_parts and scenario.coding == "fixed"
        options = _list_options(scenario, has_equal_powers)
        self.count = len(options)
        self.split_ratios = np.array([option.split_ratio for option in options], np.float64)
        self.tone_shares = np.array([option.tone_share for option in options], np.float64)
        self.harvests = np.array([option.harvests for option in options])
        self._focused_shares = np.array([option.focused_share for option in options], np.float64)
        self._uplink_factors = np.array([option.uplink_factor for option in options], np.float64)

        n_mobiles = scenario.n_mobiles
        self.problem = problem_of(scenario, ALL_STREAMS)
        self.rectenna = scenario.rectenna.build(scenario.channel.carrier_hz)
        self.has_store = ~np.broadcast_to(self.problem.has_battery, n_mobiles)
        self.has_data = np.broadcast_to(self.problem.has_data, n_mobiles)
        self.circuit_powers_w = per_mobile(scenario, "mobile.circuit_power_w")
        self._transmit_powers_w = np.broadcast_to(self.problem.battery_w, n_mobiles)
        owners = default_owners(scenario)
        self.data_subchannels = [np.flatnonzero((owners == m) & self.has_data[m]) for m in range(n_mobiles)]
        self._has_subchannels = np.array([subchannels.size > 0 for subchannels in self.data_subchannels])

        thresholds = np.broadcast_to(self.problem.snr_threshold, n_mobiles).tolist()
        steps_by_threshold = {threshold: _rate_steps(scenario, threshold) for threshold in set(thresholds)}
        self._rate_steps = [steps_by_threshold[threshold] for threshold in thresholds]
        self._spreading_problems = [_spreading_problem(self.problem, threshold) for threshold in thresholds]

    def budget_share_w(self, picks: Ints) -> float:
        """Return the share of each mobile that gets a tone or downlink data, given all mobiles' picks."""
        needs_power = self.tone_shares[picks] > 0
        if not self._is_uplink:
            needs_power |= self._has_subchannels & (picks != ASLEEP)
        return self.problem.power_w / max(int(needs_power.sum()), 1)

    def data_powers_w(
        self,
        mobile: int,
        picks: Ints,
        gains: Floats,
        share_w: float,
        tone_input_w: Floats,
        snr_factors: Floats | float = 1.0,
    ) -> Floats:
        """Return one mobile's data powers under each of `picks`, (slots, picks, its data sub-channels).

        The option sets a total, which is spread over the sub-channels: by water-filling, by channel inversion
        at a fixed rate, or equally. In a downlink, what is left of the share goes on the best one.
        With hardware impairments that stream would drown the others, so there channel inversion is first
        scaled up to the whole total.

        Args:
            gains: the power gains of its data sub-channels, (slots, its data sub-channels).
            share_w: its share of the budget.
            tone_input_w: the RF input that this share would bring it as a tone, (slots,).
            snr_factors: what hardware impairments leave of the SNR, broadcast to (picks, its data
                sub-channels). They do not change which sub-channel is the best.
        """
        n_slots = len(gains)
        if self._is_uplink:
            typical_w = np.maximum(self.circuit_powers_w[mobile], self._harvest_w(tone_input_w))
            chosen_w = self._uplink_factors[picks] * typical_w[:, None]
            totals_w = np.where(picks == ON_STORE, self._transmit_powers_w[mobile], chosen_w)
            return self._spread_w(mobile, picks, totals_w, gains, snr_factors)
        available_w = np.where(picks == ASLEEP, 0.0, share_w)
        totals_w = np.tile(available_w * (1 - self._focused_shares[picks]), (n_slots, 1))
        powers_w = self._spread_w(mobile, picks, totals_w, gains, snr_factors)
        if self._spreads_spare_power:
            used_w = powers_w.sum(axis=2)
            powers_w *= np.divide(totals_w, used_w, out=np.ones(used_w.shape), where=used_w > 0)[..., None]
        left_over_w = np.maximum(available_w - powers_w.sum(axis=2), 0)
        powers_w[np.arange(n_slots), :, gains.argmax(axis=1)] += left_over_w
        return powers_w

    def menu(
        self, mobile: int, tone_gains: Floats, data_gains: Floats, snr_factors: Floats | float = 1.0
    ) -> Floats:
        """Return one mobile's flows under every option, (slots, options, flows).

        Its share is the one that it has while every store gets a tone.
        With data powers p_k on gains g_k, and the split ratio ρ:

            RF input = tone_share × share × max(tone gains), and in a downlink also (1 − ρ) Σ p_k g_k
            SNR_k = p_k g_k / noise × the splitter's factor × snr_factors
            spending = circuit power, and in an uplink also Σ p_k

        Args:
            tone_gains, data_gains: its power gains, (slots, subchannels).
            snr_factors: what hardware impairments leave of the SNR under each option.
        """
        picks = np.arange(self.count)
        gains = data_gains[:, self.data_subchannels[mobile]]
        share_w = self.budget_share_w(np.where(self.has_store, ASLEEP, ON_STORE))
        tone_input_w = share_w * tone_gains.max(axis=1)
        # A fixed rate is aimed at exactly, so the power must make up for what impairments take of the SNR.
        snr_factors = np.reshape(snr_factors, (-1, 1))
        planned_factors = snr_factors if self.problem.coding == "fixed" else 1.0
        powers_w = self.data_powers_w(mobile, picks, gains, share_w, tone_input_w, planned_factors)

        inputs_w = tone_input_w[:, None] * self.tone_shares
        spent_w = self.circuit_powers_w[mobile]
        if self._is_uplink:
            spent_w = spent_w + powers_w.sum(axis=2)
        else:
            inputs_w += (1 - self.split_ratios) * np.einsum("sok,sk->so", powers_w, gains)
        harvests_w = np.where(self.harvests, self._harvest_w(inputs_w), 0.0)

        ideal_snrs = (
            powers_w * gains[:, None] * (self._splitter_factors(picks)[:, None] / self.problem.noise_w)
        )
        snrs = ideal_snrs * snr_factors
        rates_bps = self._rate_steps[mobile].rates_at(snrs).sum(axis=2)
        return np.stack(np.broadcast_arrays(harvests_w, spent_w, rates_bps, picks != ASLEEP), axis=2)

    def _spread_w(
        self, mobile: int, picks: Ints, totals_w: Floats, gains: Floats, snr_factors: Floats | float
    ) -> Floats:
        """Spread totals (slots, picks) over sub-channels, by spreading 1 W over gains scaled by the total."""
        scaled_gains = (totals_w * self._splitter_factors(picks))[..., None] * snr_factors * gains[:, None]
        rows = scaled_gains.reshape(-1, gains.shape[1])
        outcome = control.solve(
            self._spreading_problems[mobile], self._power_policy, np.ones(rows.shape), rows
        )
        powers_w: Floats = outcome.uplink_power_w.reshape(scaled_gains.shape) * totals_w[..., None]
        return powers_w

    def _splitter_factors(self, picks: Ints) -> Floats:
        """Return what the splitter leaves of an SNR: ρ / (ρ a + 1 − a), where a is antenna noise / noise."""
        if self._is_uplink:
            return np.ones(picks.size)
        split_ratios = self.split_ratios[picks]
        antenna_share = self.problem.noise_before_splitter
        relative_noise = split_ratios * antenna_share + (1 - antenna_share)
        return np.asarray(split_ratios / np.maximum(relative_noise, _TINY))

    def _harvest_w(self, inputs_w: Floats) -> Floats:
        if self.rectenna.needs_samples:
            # A diode is too slow to solve for every option, so the planner's table stands for it.
            return self.problem.harvest_w(inputs_w)
        return self.rectenna.outputs_w(inputs_w)


def _list_options(scenario: Scenario, has_equal_powers: bool) -> list[Option]:
    options = [Option(tone_share=1), Option(split_ratio=1, harvests=False)]  # ASLEEP and ON_STORE
    if "adaptive" not in scenario.storage.policy:
        return options
    if scenario.link == "uplink":
        tone_shares = _TONE_SHARES if scenario.plans_for_parts else (1,)
        for tone_share, factor in itertools.product(tone_shares, _UPLINK_FACTORS):
            options.append(Option(uplink_factor=factor, tone_share=tone_share))
    else:
        can_focus = scenario.channel.subchannels > 1 and not has_equal_powers
        focused_shares = _FOCUSED_SHARES if can_focus else (0,)
        for focused_share, split_ratio in itertools.product(focused_shares, _SPLIT_RATIOS):
            options.append(Option(split_ratio=split_ratio, focused_share=focused_share))
    return options


def _spreading_problem(problem: control.Problem, snr_threshold: float) -> control.Problem:
    """Return the problem of spreading 1 W over sub-channels.

    It is the paper's uplink of one user who, on downlink gains of 1, harvests all of a budget of 1 W and
    has no circuit to feed.
    """
    return replace(
        problem,
        users="single",
        link="uplink",
        has_data=True,
        has_battery=False,
        power_w=1,
        circuit_power_w=0,
        harvester=None,
        weights=1,
        battery_w=0,
        snr_threshold=snr_threshold * _ABOVE_THRESHOLD,
    )


def _rate_steps(scenario: Scenario, snr_threshold: float) -> _RateSteps:
    """A fixed MCS or a fixed rate has one step, and a variable rate has one for each MCS."""
    layout = equal_frames(scenario)[0]
    rate = scenario.rate
    if fixed := fixed_format(rate, layout.stream_symbols):
        if fixed.threshold_db is None:
            raise InputError(
                "rate.code_rate: a timeline must know the SNR that its MCS needs, and none is tabulated "
                "for this one; choose a higher code rate"
            )
        steps = [(from_db(fixed.threshold_db), frame_bps(layout, fixed))]
    else:
        steps = []
        for scheme in scheme_ladder(layout.stream_symbols, rate.max_qam):
            stream = StreamFormat(bits_per_symbol=scheme.bits_per_symbol, code_rate=scheme.code_rate)
            steps.append((from_db(scheme.threshold_db + rate.margin_db), frame_bps(layout, stream)))
        if scenario.coding == "fixed":
            # The fastest MCS that works at the threshold, if any does.
            usable_bps = [rate_bps for snr, rate_bps in steps if snr <= snr_threshold]
            steps = [(snr_threshold, usable_bps[-1])] if usable_bps else []
    # The last step gives no rate to an SNR that is not finite.
    snrs, rates_bps = np.array([*steps, (math.inf, 0)]).T
    return _RateSteps(snrs, np.append(0, rates_bps))
