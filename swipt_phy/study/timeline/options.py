"""What a mobile can do in a slot, and what each choice brings with ideal parts on flat sub-channels."""

import itertools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from swipt_phy import control
from swipt_phy.base.arrays import Floats, Ints
from swipt_phy.base.errors import InputError
from swipt_phy.base.units import from_db
from swipt_phy.chain.streams import StreamFormat
from swipt_phy.channel import equal_frames
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.fec.schemes import scheme_ladder
from swipt_phy.fec.segmentation import segment
from swipt_phy.plan.accounting import ALL_STREAMS
from swipt_phy.plan.link_adaptation import fixed_format
from swipt_phy.plan.problem import problem_of
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.mobiles import default_owners, per_mobile

ASLEEP, ON_STORE = 0, 1  # the two options of `threshold`, and the first of `adaptive`
_SPLITS = (1, 0.9, 0.75, 0.6, 0.45, 0.3, 0.2, 0.12, 0.06, 0.02, 0.005)
_FOCUSES = (0, 0.6, 0.9)
_SENDS = 2 ** (np.arange(-20, 11) / 2)
_LEAKY_TONES = (1, 0.1, 0)


class Option(NamedTuple):
    split: float = 0
    focus: float = 0  # of a downlink's power: the share put on the best sub-channel, to harvest more
    send: float = 0  # in an uplink, over its circuit's power or its harvest, whichever is more
    tone: float = 0  # of its share of the budget
    harvests: bool = True


def frame_bps(layout: FrameLayout, stream: StreamFormat | None) -> float:
    """Return the payload that a stream's frames carry each second."""
    if stream is None or stream.code_rate is None:
        return 0.0
    n_bytes = segment(stream.bits_per_symbol * layout.stream_symbols, stream.code_rate).payload_bytes
    return 8 * n_bytes * layout.numerology.sample_rate_hz / layout.n_samples


class Options:
    """Arrays of gains have the slots first. A mobile's data takes its own sub-channels."""

    def __init__(self, scenario: Scenario, is_even: bool) -> None:
        self._is_uplink, self._policy = scenario.link == "uplink", "equal" if is_even else "optimal"
        options = [Option(tone=1), Option(split=1, harvests=False)]
        if "adaptive" in scenario.storage.policy and self._is_uplink:
            tones = _LEAKY_TONES if scenario.plans_for_parts else (1,)
            options += [Option(send=send, tone=tone) for tone, send in itertools.product(tones, _SENDS)]
        elif "adaptive" in scenario.storage.policy:
            focuses = _FOCUSES if scenario.channel.subchannels > 1 and not is_even else (0,)
            options += [Option(split, focus) for focus, split in itertools.product(focuses, _SPLITS)]
        self.splits, self._focuses, self._sends, self.tones, self.harvests = np.array(options, np.float64).T
        self.problem, n_mobiles = problem_of(scenario, ALL_STREAMS), scenario.n_mobiles
        self.rectenna = scenario.rectenna.build(scenario.channel.carrier_hz)
        self.has_store = ~np.broadcast_to(self.problem.has_battery, n_mobiles)
        self.circuits_w = per_mobile(scenario, "mobile.circuit_power_w")
        self._sent_w = np.broadcast_to(self.problem.battery_w, n_mobiles)
        is_own = default_owners(scenario) == np.arange(n_mobiles)[:, None]
        self.owned = [np.flatnonzero(row) for row in is_own & np.reshape(self.problem.has_data, (-1, 1))]
        thresholds = np.broadcast_to(self.problem.snr_threshold, n_mobiles).tolist()
        ladders = {threshold: _ladder(scenario, threshold) for threshold in set(thresholds)}
        self._ladders = [ladders[threshold] for threshold in thresholds]
        # To spread a given power over sub-channels is the paper's problem of one user's uplink.
        bare: dict[str, Any] = {
            "power_w": 1,
            "circuit_power_w": 0,
            "harvester": None,
            "weights": 1,
            "battery_w": 0,
        }
        lone = replace(self.problem, users="single", link="uplink", has_data=True, has_battery=False, **bare)
        self._spreading = [replace(lone, snr_threshold=threshold * (1 + 1e-9)) for threshold in thresholds]

    def shares_w(self, picks: Ints) -> float:
        """Return the part of the budget for each mobile that needs any."""
        has_data = np.array([own.size > 0 for own in self.owned]) & (picks != ASLEEP) & (not self._is_uplink)
        return self.problem.power_w / max(int(((self.tones[picks] > 0) | has_data).sum()), 1)

    def data_w(
        self, m: int, picks: Ints, gains: Floats, share_w: float, fed_w: Floats, worths: Floats | float = 1.0
    ) -> Floats:
        """Return the data's powers, (slots, picks, own sub-channels). `fed_w` is what a tone would bring."""
        if self._is_uplink:
            scales_w = np.maximum(self.circuits_w[m], self._harvest_w(fed_w))[:, None]
            totals_w = np.where(picks == ON_STORE, self._sent_w[m], self._sends[picks] * scales_w)
        else:
            totals_w = share_w * (1 - self._focuses[picks]) * (picks != ASLEEP) + 0 * fed_w[:, None]
        reach = (totals_w * self._kept(picks) * worths)[..., None] * gains[:, None]
        rows = reach.reshape(-1, gains.shape[1])
        shares = control.solve(self._spreading[m], self._policy, np.ones(rows.shape), rows).uplink_power_w
        data_w: Floats = shares.reshape(reach.shape) * totals_w[..., None]
        if not self._is_uplink:
            rest_w = np.maximum(share_w * (picks != ASLEEP) - data_w.sum(axis=2), 0)
            data_w[np.arange(len(gains)), :, gains.argmax(axis=1)] += rest_w
        return data_w

    def snrs(self, picks: Ints, gains: Floats, data_w: Floats) -> Floats:
        return data_w * gains[:, None] * (self._kept(picks)[:, None] / self.problem.noise_w)

    def menu(self, m: int, tone_gains: Floats, gains: Floats, snr_shares: Floats | float = 1.0) -> Floats:
        """Return every option's flows while all stores share the budget, (slots, options, 4)."""
        picks, gains = np.arange(self.tones.size), gains[:, self.owned[m]]
        share_w = self.shares_w(np.where(self.has_store, ASLEEP, ON_STORE))
        fed_w = share_w * tone_gains.max(axis=1)
        # A fixed rate is aimed at exactly, so the power must make up for what real parts take of the SNR.
        worths = snr_shares if self.problem.coding == "fixed" else 1.0
        data_w = self.data_w(m, picks, gains, share_w, fed_w, worths)
        inputs_w, sent_w = fed_w[:, None] * self.tones, data_w.sum(axis=2) * self._is_uplink
        if not self._is_uplink:
            inputs_w += (1 - self.splits) * np.einsum("sok,sk->so", data_w, gains)
        needed, rates_bps = self._ladders[m]
        snrs = self.snrs(picks, gains, data_w) * np.reshape(snr_shares, (-1, 1))
        rate_bps = rates_bps[np.searchsorted(needed, snrs, "right")].sum(axis=2)
        flows = (
            self._harvest_w(inputs_w) * self.harvests,
            self.circuits_w[m] + sent_w,
            rate_bps,
            picks != ASLEEP,
        )
        return np.stack(np.broadcast_arrays(*flows), axis=2)

    def _kept(self, picks: Ints) -> Floats:
        """What the splitter leaves of an SNR."""
        splits, early = self.splits[picks], self.problem.noise_before_splitter
        if self._is_uplink:
            return np.ones(picks.size)
        return np.asarray(splits / np.maximum(splits * early + (1 - early), 1e-300))

    def _harvest_w(self, inputs_w: Floats) -> Floats:
        is_tabled = self.rectenna.needs_samples  # a diode is too slow to solve for every option
        return self.problem.harvest_w(inputs_w) if is_tabled else self.rectenna.outputs_w(inputs_w)


def _ladder(scenario: Scenario, threshold: float) -> tuple[Floats, Floats]:
    """Return the SNRs at which a stream's rate steps up, and its rate below and after each."""
    layout, rate = equal_frames(scenario)[0], scenario.rate
    if fixed := fixed_format(rate, layout.stream_symbols):
        if fixed.threshold_db is None:
            raise InputError(
                "rate.code_rate: a timeline must know the SNR that its MCS needs, and none is tabulated "
                "for this one; choose a higher code rate"
            )
        steps = [(from_db(fixed.threshold_db), frame_bps(layout, fixed))]
    else:
        steps = [
            (
                from_db(each.threshold_db + rate.margin_db),
                frame_bps(
                    layout, StreamFormat(bits_per_symbol=each.bits_per_symbol, code_rate=each.code_rate)
                ),
            )
            for each in scheme_ladder(layout.stream_symbols, rate.max_qam)
        ]
        if scenario.coding == "fixed":
            steps = [(threshold, bps) for snr, bps in steps if snr <= threshold][-1:]
    needed, rates_bps = np.array([*steps, (math.inf, 0)]).T
    return needed, np.append(0, rates_bps)
