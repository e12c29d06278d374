"""What a design achieves on a channel, whoever made it.

`predict` follows its power in four steps: to the mobiles, through their splitters, into what they send, and
to the detectors. `Prediction` reads every figure off the result.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swipt_phy.base.arrays import Bools, Floats
from swipt_phy.control.outcome import affordable_shares, settled_splits
from swipt_phy.control.problem import MIN_SPLIT, ROUNDING, PerMobile, Problem
from swipt_phy.dsp.frame import MIN_SYNC_SUBCARRIERS
from swipt_phy.plan.design import Design
from swipt_phy.plan.link_model import Arrival, LinkModel
from swipt_phy.plan.reception import INTERFERENCE, Reception, effective
from swipt_phy.plan.training import TrainingLuck
from swipt_phy.scenario import Scenario

# QAM theory counts bit errors rightly while less than this share of the noise is not Gaussian.
# Set by trial; `costs` says over what range.
_GAUSSIAN_ENOUGH = 0.02


def predict(link: LinkModel, design: Design) -> "Prediction":
    """A mobile that its harvest cannot power stays off, and one that cannot pay for its data sends less."""
    link = link.under(design.streams)
    supply, arrival = link.supply(design.tone_odds), link.arrival(design)
    trusted_w = trusted_input_w(link, design, arrival)
    turn_on_w = supply.eased(design.tolerance).turn_on_w
    is_powered = (trusted_w * (1 + ROUNDING) >= turn_on_w) | np.asarray(supply.has_battery)
    design, is_on = (_sent if design.is_uplink else _split)(supply, design, trusted_w, is_powered)
    active = np.where(supply.has_data, is_on, is_powered)
    return Prediction(link, design, arrival, active)


def trusted_input_w(link: LinkModel, design: Design, arrival: Arrival) -> Floats:
    """R, the RF power at each mobile, less the reserve for what the link model may have wrong."""
    if design.has_tones:
        # Half of the reserve is left to the planner, whose own estimate is a round old.
        return arrival.counted_w * link.trusted * (1 + link.power_error / 2)
    # A split ratio that was given keeps no reserve.
    return arrival.counted_w * (link.trusted if design.split_ratios is None else 1.0)


def _split(supply: Problem, design: Design, trusted_w: Floats, is_powered: Bools) -> tuple[Design, Bools]:
    """Downlink: the receiver gets the largest β for which harvest((1 − β) R) ≥ p_c, unless β was given."""
    given, tolerance = design.split_ratios, design.tolerance
    splits = is_powered if design.has_tones else settled_splits(supply, trusted_w, given, tolerance)
    ratios: Floats = np.where(supply.has_battery, 1.0, splits * (_data_w(design) > 0)).astype(np.float64)
    return replace(design, split_ratios=ratios), ratios > 0


def _sent(supply: Problem, design: Design, trusted_w: Floats, is_powered: Bools) -> tuple[Design, Bools]:
    """Uplink: a mobile's powers Q shrink alike until p_c + Σ Q ≤ harvest(R)."""
    shares = affordable_shares(supply, trusted_w, _data_w(design), design.tolerance)
    sent_w = design.powers_w * shares[design.owners] * design.has_data
    design = replace(design, powers_w=sent_w, split_ratios=np.zeros(design.n_mobiles))
    return design, is_powered & ((trusted_w > 0) | np.asarray(supply.has_battery))


def _data_w(design: Design) -> Floats:
    return design.per_mobile(design.powers_w * design.has_data)


def is_too_narrow(scenario: Scenario) -> bool:
    """Whether there is data for a pilot receiver, on sub-channels too narrow for it to find a frame."""
    width = scenario.resolved_waveform().used_subcarriers // scenario.channel.subchannels
    has_data = set(scenario.mobile.roles) != {"energy"}
    return width < MIN_SYNC_SUBCARRIERS and has_data and scenario.resolved_impairments().uses_pilots


def with_even_surplus(link: LinkModel, design: Design, tolerance: float = 0.0) -> Design:
    """Return the uplink in which each mobile spreads over its streams what the tones leave it.

    Each circuit goes without the share `tolerance` of its need.
    """
    supply = link.supply(design.tone_odds).eased(tolerance)
    spare_w = supply.surplus_w(link.arrival(design).counted_w * link.trusted)
    counts = np.maximum(design.per_mobile(design.has_data.astype(np.float64)), 1)
    return replace(design, powers_w=(spare_w / counts)[design.owners] * design.has_data)


@dataclass(frozen=True)
class Prediction:
    link: LinkModel
    design: Design  # as it is played
    arrival: Arrival
    active: Bools  # by mobile

    @cached_property
    def reception(self) -> Reception:
        return self.link.reception(self.design, self.arrival)

    # By mobile.

    @cached_property
    def to_rectenna(self) -> Floats:
        """The share of the arrival."""
        return np.ones(self.active.size) if self.design.has_tones else 1 - self.design.splits

    @cached_property
    def rf_input_w(self) -> Floats:
        """(1 − β) R. What misses the circuit's need only by rounding is reported as on it."""
        needed_w = np.where(self._meets_need, self._turn_on_w, 0.0)
        return np.maximum(self.to_rectenna * self.arrival.counted_w, needed_w)

    @cached_property
    def harvest_w(self) -> Floats:
        needed_w = np.where(self._meets_need, self.needed_harvest_w, 0.0)
        return np.maximum(self.link.problem.harvest_w(self.rf_input_w), needed_w)

    @cached_property
    def _turn_on_w(self) -> PerMobile:
        return self.link.supply(self.design.tone_odds).turn_on_w

    @cached_property
    def _meets_need(self) -> Bools:
        """Whether it is active without the design's tolerance."""
        most_w = (self.to_rectenna + ROUNDING) * self.arrival.counted_w
        return np.asarray(self.active & (most_w >= self._turn_on_w))

    @cached_property
    def needed_harvest_w(self) -> Floats:
        """What the plan asks of each rectenna while it harvests, to run the circuit with its margin."""
        return self._while_harvesting_w(self.link.problem.circuit_power_w)

    def least_harvest_w(self, circuits_w: Floats) -> Floats:
        """Return what runs these circuits, less the deficit that the design's tolerance has let pass."""
        needed_w = self._while_harvesting_w(circuits_w)
        if not self.design.tolerance:
            return needed_w
        sent_w = _data_w(self.design) / self.design.harvest_time if self.design.is_uplink else 0.0
        return np.where(self.active, np.minimum(needed_w, self.harvest_w - sent_w), needed_w)

    def _while_harvesting_w(self, circuits_w: PerMobile) -> Floats:
        """A circuit's energy in a slot, over the time in which it is harvested."""
        energies = circuits_w * self.link.problem.circuit_time(self.design.tone_odds)
        return np.broadcast_to(energies / self.design.harvest_time, self.active.size)

    @cached_property
    def neglected_w(self) -> Floats:
        """What a rectenna gets beside `rf_input_w`: the antennas' noise, and others' sidelobes."""
        noise_w = self.link.channel.responses.sample_noise_w(self.link.problem.noise_before_splitter)
        return self.to_rectenna * (self.link.neglected_w(self.design, self.arrival) + noise_w)

    @property
    def fed_by_w(self) -> Floats | None:
        """Where all power counts: each stream's share of `rf_input_w`, (n_mobiles, n_streams)."""
        if not self.link.accounting.couples_mobiles:
            return None
        gains = self.link.feeding_gains(self.design) if self.arrival.gains is None else self.arrival.gains
        return np.asarray(self.to_rectenna[:, None] * gains * self.design.feeding_w)

    @cached_property
    def luck(self) -> TrainingLuck:
        return self.link.training_luck(self.design, self.arrival)

    # By stream.

    @cached_property
    def thresholds(self) -> Floats:
        return np.broadcast_to(self.link.problem.snr_threshold, self.active.size)[self.design.owners]

    @cached_property
    def least_snrs(self) -> Floats:
        """What counts as reaching the threshold."""
        return self.thresholds * (1 - self.design.tolerance)

    @cached_property
    def subcarrier_snrs(self) -> Floats:
        """(n_streams, n_data_subcarriers or 1); 0 where nothing is received."""
        is_received = self.design.is_heard & ~self.reception.is_faint & (not self.is_deaf)
        snrs: Floats = self.reception.signal_w / self.reception.noise_w * is_received[:, None]
        if self.link.problem.coding == "variable" or snrs.shape[1] > 1:
            return snrs
        # Plans sit exactly on the threshold. Rounding in the powers moves a small β by as much as they.
        splits, threshold = self.design.stream_splits[:, None], self.thresholds[:, None]
        is_on_it = snrs * (1 + ROUNDING / np.maximum(splits, MIN_SPLIT)) >= threshold
        return np.maximum(snrs, np.where(is_on_it, threshold, 0.0))

    @cached_property
    def effective_snrs(self) -> Floats:
        return effective(self.subcarrier_snrs)

    @cached_property
    def snrs(self) -> Floats:
        """The mean signal over the mean noise."""
        if self.subcarrier_snrs.shape[1] == 1:
            return self.effective_snrs
        reception = self.reception
        return np.asarray(
            reception.signal_w.mean(axis=1) / reception.mean_noise_w * (self.effective_snrs > 0)
        )

    @cached_property
    def interference_w(self) -> Floats:
        heard = self.reception
        return np.asarray(
            heard.noise_share(INTERFERENCE) * heard.mean_noise_w * heard.bins * self.design.has_data
        )

    @cached_property
    def decoder_snrs(self) -> Floats:
        """The pilot receiver takes the noise to be even, so a quiet subcarrier is no help to it."""
        if not self.link.channel.parts.uses_pilots:
            return self.subcarrier_snrs
        quiet = np.minimum(self.reception.noise_w / self.reception.mean_noise_w[:, None], 1)
        return self.subcarrier_snrs * quiet

    @cached_property
    def served(self) -> Bools:
        """Whether it earns a rate: at a fixed one, whether it reaches the threshold."""
        if self.link.problem.coding == "variable":
            return self.effective_snrs > 0
        return self.effective_snrs * (1 + 1e3 * ROUNDING) >= self.least_snrs

    @cached_property
    def ideal_snrs(self) -> Floats:
        """What ideal parts give at the same powers and split ratios."""
        ideal = LinkModel.reception(self.link, self.design, self.arrival)
        return np.asarray(ideal.signal_w.mean(axis=1) / ideal.mean_noise_w * (self.snrs > 0))

    @cached_property
    def losses_db(self) -> dict[str, Floats]:
        """By part; together, the ideal SNR less the predicted one."""
        losses_db = {
            part: np.where(self.snrs > 0, db, 0.0) for part, db in self.reception.losses_db().items()
        }
        return {part: db for part, db in losses_db.items() if (abs(db) > 1e-6).any()}

    @cached_property
    def snr_error_db(self) -> Floats:
        always_db, at_most_db = self.link.snr_error_db
        thermal_share = self.reception.thermal_w.mean(axis=1) / self.reception.mean_noise_w
        return np.asarray(
            always_db + at_most_db * (1 - thermal_share - self.reception.noise_share(INTERFERENCE))
        )

    @cached_property
    def is_gaussian(self) -> Bools:
        """Whether QAM theory gives its bit errors."""
        bursts_w = self.interference_w / self.reception.bins + sum(
            each_w for _, each_w in self.reception.scatters
        )
        return np.asarray(bursts_w < _GAUSSIAN_ENOUGH * self.reception.mean_noise_w)

    # Of the whole.

    @cached_property
    def _nats(self) -> Floats:
        """Each stream's ln(1 + SNR), while the data lasts."""
        return np.log1p(
            self.served * self.thresholds if self.link.problem.coding == "fixed" else self.effective_snrs
        )

    @property
    def spectral_efficiency(self) -> float:
        n_subchannels = self.link.channel.scenario.channel.subchannels
        return self.design.data_share * float(self._nats.sum()) / (math.log(2) * n_subchannels)

    @cached_property
    def weighted_nats(self) -> float:
        """What planners maximise. It counts for nothing while a mobile that must be powered is not."""
        weights = np.broadcast_to(self.link.problem.weights, self.active.size)[self.design.owners]
        return float(weights @ self._nats) * (not self.starved.any())

    @property
    def merit(self) -> tuple[bool, float]:
        return self.is_feasible, self.design.data_share * self.weighted_nats

    @property
    def starved(self) -> Bools:
        """By mobile: whether it must be powered, and is not."""
        return np.asarray(~(self.active | self.link.problem.has_data))

    @cached_property
    def is_deaf(self) -> bool:
        """Whether the plan knows that its receivers can find no frame, at any power."""
        scenario = self.link.channel.scenario
        return scenario.impairments.aware and is_too_narrow(scenario)

    @property
    def is_feasible(self) -> bool:
        """Whether all that must be powered are; or, if there are none, whether any stream is served."""
        if self.is_deaf:
            return False
        return bool(self.served.any() if np.all(self.link.problem.has_data) else not self.starved.any())

    @property
    def excess(self) -> float:
        """What the base station sends, over what was planned."""
        of_data = self.reception.sent_w / (self.design.powers_w.sum() or 1.0)
        return float(max(self.arrival.sent_w / (self.design.feeding_w.sum() or 1.0), of_data))

    @property
    def doubts(self) -> list[str]:
        """Where a closed form does not hold."""
        return [doubt for doubt, where in self.reception.doubts if (where & (self.snrs > 0)).any()]
