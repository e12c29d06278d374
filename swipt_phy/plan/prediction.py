"""What a design achieves on a channel, whoever made it.

`predict` follows its power in four steps: to the mobiles, through their splitters, into what they send, and
to the detectors. `Prediction` reads every figure off the result.

R is the RF power at a mobile, β its split ratio, p_c its circuit's power, and θ the SNR threshold.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swipt_phy.base.arrays import Bools, Floats
from swipt_phy.base.notices import Notice
from swipt_phy.control.outcome import affordable_shares, settled_splits
from swipt_phy.control.problem import MIN_SPLIT, ROUNDING, PerMobile, Problem
from swipt_phy.dsp.frame import MIN_SYNC_SUBCARRIERS
from swipt_phy.plan.cancellation import planned_cancellation
from swipt_phy.plan.design import Design
from swipt_phy.plan.impairment_names import INTERFERENCE
from swipt_phy.plan.link_model import Arrival, LinkModel
from swipt_phy.plan.reception import Reception, effective
from swipt_phy.plan.training import TrainingSpread
from swipt_phy.scenario import Scenario

# QAM theory counts bit errors rightly while less than this share of the noise is not Gaussian.
# Set by trial; `costs` says over what range.
_MAX_NON_GAUSSIAN_SHARE = 0.02
_EFFECTIVE_SNR_ROUNDING = 1e3 * ROUNDING  # an effective SNR this close below θ reaches it
_NEGLIGIBLE_LOSS_DB = 1e-6


def predict(link: LinkModel, design: Design) -> "Prediction":
    """Predict a design as it would be played.

    A mobile that its harvest cannot power stays off, and one that cannot pay for its data sends less.
    """
    link = link.under(design.streams)
    problem = link.supply_problem(design.time_ratio)
    arrival = link.arrival(design)
    input_w = derated_input_w(link, design, arrival)
    turn_on_w = problem.eased_turn_on_w(design.tolerance)
    has_battery = np.asarray(problem.has_battery)
    is_powered = (input_w * (1 + ROUNDING) >= turn_on_w) | has_battery
    if design.is_uplink:
        design = _with_affordable_uplink(problem, design, input_w)
        has_data_link = is_powered & ((input_w > 0) | has_battery)
    else:
        gets_data = _data_w(design) > 0
        is_told_to_split = gets_data & _has_given_split(design)
        design = _with_split_ratios(problem, design, input_w, is_powered, gets_data)
        has_data_link = design.splits > 0
        # A given split ratio that starves the circuit does not power it, whatever arrives.
        is_powered = np.where(is_told_to_split, has_data_link, is_powered)
        if design.may_cancel:
            design = replace(design, cancellation=planned_cancellation(link, design, arrival))
    active = np.where(problem.must_be_powered, is_powered, has_data_link)
    return Prediction(link, design, arrival, active)


def derated_input_w(link: LinkModel, design: Design, arrival: Arrival) -> Floats:
    """Return R less the harvest margin, which allows for the link model's error. (n_mobiles,)."""
    if design.has_tones:
        # Half of the margin is left to the planner, whose own estimate is a round old.
        return arrival.counted_w * link.input_derating * (1 + link.power_error / 2)
    # A split ratio that was given keeps no margin.
    return arrival.counted_w * (link.input_derating if design.split_ratios is None else 1.0)


def _has_given_split(design: Design) -> Bools:
    """Return the mobiles whose split ratio the design fixes above 0."""
    if design.split_ratios is None:
        return np.zeros(design.n_mobiles, np.bool_)
    return design.split_ratios > 0


def _with_split_ratios(
    problem: Problem, design: Design, input_w: Floats, is_powered: Bools, gets_data: Bools
) -> Design:
    """Give each downlink receiver the largest β for which harvest((1 − β) R) ≥ p_c, unless β was given.

    Under time switching β is 1 for a powered mobile. It is 0 without data, and always 1 with a battery.
    """
    if design.has_tones:
        splits = np.where(is_powered, 1.0, 0.0)
    else:
        splits = settled_splits(problem, input_w, design.split_ratios, design.tolerance)
    splits = np.where(gets_data, splits, 0.0)
    return replace(design, split_ratios=np.where(problem.has_battery, 1.0, splits))


def _with_affordable_uplink(problem: Problem, design: Design, input_w: Floats) -> Design:
    """Scale each mobile's uplink powers Q alike, until p_c + Σ Q ≤ harvest(R)."""
    shares = affordable_shares(problem, input_w, _data_w(design), design.tolerance)
    sent_w = np.where(design.has_data, design.powers_w * shares[design.owners], 0.0)
    return replace(design, powers_w=sent_w, split_ratios=np.zeros(design.n_mobiles))


def _data_w(design: Design) -> Floats:
    """Return the power of each mobile's data streams together."""
    return design.per_mobile(np.where(design.has_data, design.powers_w, 0.0))


def is_too_narrow(scenario: Scenario) -> bool:
    """Whether there is data for a pilot receiver, on sub-channels too narrow for it to find a frame."""
    width = scenario.resolved_waveform().used_subcarriers // scenario.channel.subchannels
    has_data = set(scenario.mobile.roles) != {"energy"}
    return width < MIN_SYNC_SUBCARRIERS and has_data and scenario.resolved_impairments().uses_pilots


def with_even_surplus(link: LinkModel, design: Design, tolerance: float = 0.0) -> Design:
    """Return the uplink in which each mobile spreads harvest(R) − p_c evenly over its streams.

    Each circuit goes without the share `tolerance` of its need.
    """
    problem = link.supply_problem(design.time_ratio).eased(tolerance)
    surplus_w = problem.surplus_w(link.arrival(design).counted_w * link.input_derating)
    n_streams = np.maximum(design.per_mobile(design.has_data.astype(np.float64)), 1)
    return replace(design, powers_w=np.where(design.has_data, (surplus_w / n_streams)[design.owners], 0.0))


@dataclass(frozen=True)
class Prediction:
    """A design on a link. Each figure is worked out when first asked for."""

    link: LinkModel
    design: Design  # as it is played
    arrival: Arrival
    active: Bools  # by mobile: it is powered and, unless it must be in any case, its radio is on

    @cached_property
    def reception(self) -> Reception:
        return self.link.reception(self.design, self.arrival)

    # By mobile.

    @cached_property
    def rectenna_shares(self) -> Floats:
        """The rectenna's share of R: 1 − β, or all of the tones."""
        return np.ones(self.active.size) if self.design.has_tones else 1 - self.design.splits

    @cached_property
    def rf_input_w(self) -> Floats:
        """(1 − β) R. An input that misses the circuit's need only by rounding is reported as meeting it."""
        needed_w = np.where(self._meets_need, self._turn_on_w, 0.0)
        return np.maximum(self.rectenna_shares * self.arrival.counted_w, needed_w)

    @cached_property
    def harvest_w(self) -> Floats:
        """The DC power from `rf_input_w`, rounded up in the same way."""
        needed_w = np.where(self._meets_need, self.needed_harvest_w, 0.0)
        return np.maximum(self.link.problem.harvest_w(self.rf_input_w), needed_w)

    @cached_property
    def _turn_on_w(self) -> PerMobile:
        return self.link.supply_problem(self.design.time_ratio).turn_on_w

    @cached_property
    def _meets_need(self) -> Bools:
        """Whether it is active without the design's tolerance."""
        rounded_up_w = (self.rectenna_shares + ROUNDING) * self.arrival.counted_w
        return np.asarray(self.active & (rounded_up_w >= self._turn_on_w))

    @cached_property
    def needed_harvest_w(self) -> Floats:
        """What the plan asks of each rectenna while it harvests, to run the circuit with its margin."""
        return self._while_harvesting_w(self.link.problem.circuit_power_w)

    def least_harvest_w(self, circuits_w: Floats) -> Floats:
        """Return the harvest that runs these circuits, less the deficit that the tolerance has let pass."""
        needed_w = self._while_harvesting_w(circuits_w)
        if not self.design.tolerance:
            return needed_w
        sent_w = _data_w(self.design) / self.design.harvest_time if self.design.is_uplink else 0.0
        return np.where(self.active, np.minimum(needed_w, self.harvest_w - sent_w), needed_w)

    def _while_harvesting_w(self, circuits_w: PerMobile) -> Floats:
        """Return a circuit's energy in a slot, over the time in which it is harvested."""
        # Both times are in units of the data's duration.
        energies = circuits_w * self.link.problem.circuit_time(self.design.time_ratio)
        return np.full(self.active.size, energies / self.design.harvest_time)

    @cached_property
    def neglected_w(self) -> Floats:
        """What a rectenna gets beside `rf_input_w`: the antennas' noise, and others' sidelobes."""
        noise_w = self.link.channel.responses.sample_noise_w(self.link.problem.noise_before_splitter)
        return self.rectenna_shares * (self.link.neglected_w(self.design, self.arrival) + noise_w)

    @property
    def fed_by_w(self) -> Floats | None:
        """Each stream's part of `rf_input_w`, (n_mobiles, n_streams); None if only a mobile's own count."""
        if not self.link.accounting.couples_mobiles:
            return None
        gains = self.link.supply_gains(self.design) if self.arrival.gains is None else self.arrival.gains
        return np.asarray(self.rectenna_shares[:, None] * gains * self.design.supply_w)

    @cached_property
    def training_spread(self) -> TrainingSpread:
        return self.link.training_spread(self.design, self.arrival)

    @property
    def energy_outage(self) -> Bools:
        """Whether it must be powered, and is not."""
        return np.asarray(self.link.problem.must_be_powered & ~self.active)

    # By stream.

    @cached_property
    def thresholds(self) -> Floats:
        return np.full(self.active.size, self.link.problem.snr_threshold)[self.design.owners]

    @cached_property
    def least_snrs(self) -> Floats:
        """What counts as reaching the threshold."""
        return self.thresholds * (1 - self.design.tolerance)

    @cached_property
    def subcarrier_snrs(self) -> Floats:
        """The SINRs, (n_streams, n_data_subcarriers or 1); 0 where nothing is received."""
        is_received = (
            self.design.has_receiver_on & ~self.reception.fails_acquisition & (not self.cannot_synchronise)
        )
        snrs: Floats = self.reception.signal_w / self.reception.noise_w * is_received[:, None]
        if self.link.problem.coding == "variable" or snrs.shape[1] > 1:
            return snrs
        # Fixed-rate plans sit exactly on θ. Rounding of the powers by ε moves β by ε, so the SNR by ε / β.
        splits = np.maximum(self.design.stream_splits[:, None], MIN_SPLIT)
        thresholds = self.thresholds[:, None]
        reaches_threshold = snrs * (1 + ROUNDING / splits) >= thresholds
        return np.maximum(snrs, np.where(reaches_threshold, thresholds, 0.0))

    @cached_property
    def effective_snrs(self) -> Floats:
        return effective(self.subcarrier_snrs)

    @cached_property
    def snrs(self) -> Floats:
        """The mean signal over the mean noise; 0 where nothing is received."""
        if self.subcarrier_snrs.shape[1] == 1:
            return self.effective_snrs
        return np.where(self.effective_snrs > 0, _mean_snrs(self.reception), 0.0)

    @cached_property
    def interference_w(self) -> Floats:
        """The power of the other streams on its sub-channel that its owner does not subtract."""
        reception = self.reception
        if INTERFERENCE not in reception.added_w:
            return np.zeros(self.design.owners.size)
        interference_w = reception.noise_share(INTERFERENCE) * reception.mean_noise_w * reception.n_bins
        return np.where(self.design.has_data, interference_w, 0.0)

    @cached_property
    def decoder_snrs(self) -> Floats:
        """The SINRs of use to a decoder.

        The pilot receiver takes the noise to be white, so a subcarrier counts with at least the mean noise.
        """
        if not self.link.channel.impairments.uses_pilots:
            return self.subcarrier_snrs
        noise_over_mean = self.reception.noise_w / self.reception.mean_noise_w[:, None]
        return self.subcarrier_snrs * np.minimum(noise_over_mean, 1)

    @cached_property
    def served(self) -> Bools:
        """Whether it earns a rate: at a fixed one, whether it reaches the threshold."""
        if self.link.problem.coding == "variable":
            return self.effective_snrs > 0
        return self.effective_snrs * (1 + _EFFECTIVE_SNR_ROUNDING) >= self.least_snrs

    @cached_property
    def ideal_snrs(self) -> Floats:
        """What ideal hardware gives at the same powers and split ratios."""
        ideal = LinkModel.reception(self.link, self.design, self.arrival)
        return np.where(self.snrs > 0, _mean_snrs(ideal), 0.0)

    @cached_property
    def losses_db(self) -> dict[str, Floats]:
        """By impairment. Together they are the ideal SNR less the predicted one."""
        notable_db = {}
        for impairment, all_losses_db in self.reception.losses_db().items():
            losses_db = np.where(self.snrs > 0, all_losses_db, 0.0)
            if (abs(losses_db) > _NEGLIGIBLE_LOSS_DB).any():
                notable_db[impairment] = losses_db
        return notable_db

    @cached_property
    def snr_error_db(self) -> Floats:
        """The model's error, which grows linearly with the impairments' share of the noise."""
        base_db, slope_db = self.link.snr_error_db
        thermal_share = self.reception.thermal_w.mean(axis=1) / self.reception.mean_noise_w
        impairment_share = 1 - thermal_share - self.reception.noise_share(INTERFERENCE)
        return np.asarray(base_db + slope_db * impairment_share)

    @cached_property
    def is_gaussian(self) -> Bools:
        """Whether its noise is near enough to Gaussian for QAM theory to give its bit errors."""
        impulsive_w = sum(power_w for _, power_w in self.reception.impulsive_noises)
        non_gaussian_w = self.interference_w / self.reception.n_bins + impulsive_w
        return np.asarray(non_gaussian_w < _MAX_NON_GAUSSIAN_SHARE * self.reception.mean_noise_w)

    @cached_property
    def _rates_nats(self) -> Floats:
        """ln(1 + SNR) while the data lasts; at a fixed rate, ln(1 + θ) if it is served."""
        if self.link.problem.coding == "fixed":
            return np.log1p(np.where(self.served, self.thresholds, 0.0))
        return np.log1p(self.effective_snrs)

    # Of the whole link.

    @property
    def spectral_efficiency(self) -> float:
        """The sum rate over the slot and over the count of sub-channels, in bit/s/Hz."""
        return self.spectral_efficiencies.item()

    @property
    def spectral_efficiencies(self) -> Floats:
        """That of each draw of a stack, (n_draws,)."""
        channel = self.link.channel
        sums_nats = self._rates_nats.reshape(channel.n_draws, -1).sum(axis=1)
        n_subchannels = channel.scenario.channel.subchannels
        return np.asarray(self.design.data_share * sums_nats / (math.log(2) * n_subchannels))

    @cached_property
    def weighted_nats(self) -> float:
        """The weighted sum rate while the data lasts; 0 if a mobile that must be powered is not."""
        if self.energy_outage.any():
            return 0.0
        weights = np.full(self.active.size, self.link.problem.weights)[self.design.owners]
        return float(weights @ self._rates_nats)

    @property
    def merit(self) -> tuple[bool, float]:
        """What planners maximise: first feasibility, and then the weighted sum rate over the slot."""
        return self.is_feasible, self.design.data_share * self.weighted_nats

    @cached_property
    def cannot_synchronise(self) -> bool:
        """Whether the plan knows that its receivers can find no frame, at any power."""
        scenario = self.link.channel.scenario
        return scenario.impairments.aware and is_too_narrow(scenario)

    @cached_property
    def is_feasible(self) -> bool:
        """Whether all that must be powered are; or, if there are none, whether any stream is served."""
        if self.cannot_synchronise:
            return False
        if not self.link.problem.must_be_powered.any():
            return bool(self.served.any())
        return not self.energy_outage.any()

    @property
    def power_overshoot(self) -> float:
        """What the base station sends over what was planned, for the tones or the data: the larger ratio."""
        supply_ratio = _over_planned(self.arrival.sent_w, self.design.supply_w)
        data_ratio = _over_planned(self.reception.sent_w, self.design.powers_w)
        return max(supply_ratio, data_ratio)

    @property
    def validity_warnings(self) -> list[Notice]:
        """Why a closed form may not hold on a stream that is received. Each is a clause of a warning."""
        return [
            cause for cause, applies in self.reception.validity_warnings if (applies & (self.snrs > 0)).any()
        ]


def _mean_snrs(reception: Reception) -> Floats:
    return np.asarray(reception.signal_w.mean(axis=1) / reception.mean_noise_w)


def _over_planned(sent_w: float, planned_w: Floats) -> float:
    """Where nothing is planned, nothing is sent, and the ratio counts as 0."""
    total_w = planned_w.sum()
    return float(sent_w / total_w if total_w else sent_w)
