"""How power gets from the transmitter to rectennas and detectors, with ideal parts.

`costs.link.RealLink` adds what real ones cost. `prediction` asks either the same questions.
"""

from dataclasses import dataclass, replace

import numpy as np

from swipt_phy import control
from swipt_phy.base.arrays import Complexes, Floats, squared
from swipt_phy.channel import Channel
from swipt_phy.control.time_switching import stretched
from swipt_phy.plan.combining import data_weights, tone_weights
from swipt_phy.plan.costs.ledger import Ledger
from swipt_phy.plan.costs.transmitting import ToneArrival
from swipt_phy.plan.design import Design
from swipt_phy.plan.reception import Reception
from swipt_phy.plan.training import TrainingLuck


@dataclass(frozen=True, kw_only=True)
class Arrival:
    """What the mobiles live on, out of each one's combiner and without noise."""

    counted_w: Floats  # that a plan counts on: what lies on the mobile's own sub-channels
    all_w: Floats
    gains: Floats  # by stream, as they share `counted_w`
    sent_w: float  # by the base station
    # With real parts: the spectra that these powers sum up.
    tones: ToneArrival | None = None
    data: Ledger | None = None


class LinkModel:
    """`tone_shape` holds amplitudes of 1 W in all. With it, only the sum of the tones' powers counts."""

    # The model's own error. In power it is relative. In SNR it is the first figure, and up to the second
    # more as the parts' share of the noise goes to 1.
    power_error = 0.0
    snr_error_db = (0.0, 0.0)

    def __init__(self, channel: Channel, problem: control.Problem, tone_shape: Complexes | None = None):
        self.channel, self.problem, self.tone_shape = channel, problem, tone_shape
        # What a mobile can count on of the RF power predicted for it.
        self.trusted = np.full(channel.scenario.n_mobiles, 1 / (1 + self.power_error))

    def design(self, powers_w: Floats, tones_w: Floats, tone_odds: float = 0.0) -> Design:
        """Return the design of these powers, with the tones in their shape."""
        shape = self.tone_shape
        return Design(
            is_uplink=self.problem.link == "uplink",
            n_mobiles=self.trusted.size,
            owners=self.channel.owners,
            powers_w=powers_w,
            tones_w=tones_w if shape is None else tones_w.sum() * squared(shape),
            tone_phases_rad=np.zeros(tones_w.size) if shape is None else np.angle(shape),
            tone_odds=tone_odds,
        )

    def supply(self, tone_odds: float) -> control.Problem:
        """Return the problem whose rectenna gives what a mobile has to spend while the data lasts."""
        return self.problem if tone_odds in (0, 1) else stretched(self.problem, tone_odds)

    def arrival(self, design: Design) -> Arrival:
        """R = Σ P H over a mobile's sub-channels."""
        gains = self.channel.tone_gains if design.has_tones else self.channel.downlink_gains
        counted_w = design.per_mobile(design.feeding_w * gains)
        return Arrival(counted_w=counted_w, all_w=counted_w, gains=gains, sent_w=design.feeding_w.sum())

    def reception(self, design: Design, arrival: Arrival) -> Reception:
        """Each subcarrier has its sub-channel's mean SNR, times its own gain over the mean."""
        flat, unevenness = self.flat_reception(design), self.channel.unevenness
        return flat if unevenness is None else replace(flat, signal_w=flat.signal_w * unevenness)

    def flat_reception(self, design: Design) -> Reception:
        """The paper's SNR: P H / (N (a + (1 − a) / β)) in a downlink, and Q G / N in an uplink."""
        noise_w = np.full((design.owners.size, 1), self.problem.noise_w)
        early = 1.0 if design.is_uplink else self.problem.noise_before_splitter
        splits = np.where(design.splits > 0, design.splits, 1.0)[design.owners, None]
        return Reception(
            signal_w=(design.powers_w * self.channel.data_gains)[:, None],
            early_w=early * noise_w,
            late_w=(1 - early) * noise_w / splits,
        )

    def neglected_w(self, design: Design, arrival: Arrival) -> Floats:
        """Return what a plan leaves out of each arrival, but for noise: the sidelobes of others' beams."""
        scenario, responses = self.channel.scenario, self.channel.responses
        layout, powers_w = responses.layout, design.feeding_w
        weights = (tone_weights if design.has_tones else data_weights)(scenario, responses, powers_w)
        bins_w = squared(layout.tone_lines(powers_w)) if design.has_tones else layout.bin_powers_w(powers_w)
        coupling = responses.downlink_beams.coupling[:, responses.owners[layout.subchannel_of_bins]]
        gains = squared(responses.combined(weights, uplink=False) * coupling)
        return np.asarray((gains * (1 - responses.masks.real)) @ bins_w)

    def training_luck(self, design: Design, arrival: Arrival) -> TrainingLuck:
        n_mobiles = self.trusted.size
        return TrainingLuck(np.zeros(n_mobiles), np.ones(n_mobiles))
