"""How power gets from the transmitter to rectennas and detectors, with ideal parts.

`costs.link.RealLink` adds what real ones cost. `prediction` asks either the same questions.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from swipt_phy import control
from swipt_phy.base.arrays import Complexes, Floats, squared
from swipt_phy.channel import Channel
from swipt_phy.control.time_switching import with_time_ratio
from swipt_phy.plan.accounting import Accounting, supply_gains
from swipt_phy.plan.costs.ledger import Ledger
from swipt_phy.plan.costs.transmitting import ToneArrival
from swipt_phy.plan.design import Design
from swipt_phy.plan.reception import INTERFERENCE, Reception
from swipt_phy.plan.training import TrainingLuck
from swipt_phy.rf.streams import Streams


@dataclass(frozen=True, kw_only=True)
class Arrival:
    """What the mobiles live on, out of each one's combiner and without noise."""

    counted_w: Floats  # that a plan counts on
    all_w: Floats
    sent_w: float  # by the base station
    # With real parts: each stream's gain to each mobile, as they share `counted_w`, and their spectra.
    gains: Floats | None = None
    tones: ToneArrival | None = None
    data: Ledger | None = None


@dataclass(frozen=True)
class LinkModel:
    channel: Channel
    problem: control.Problem
    accounting: Accounting
    tone_shape: Complexes | None = None  # amplitudes of 1 W in all. With it, only the tones' sum counts

    # The model's own error. In power it is relative. In SNR it is the first figure, and up to the second
    # more as the parts' share of the noise goes to 1.
    power_error = 0.0
    snr_error_db = (0.0, 0.0)

    @cached_property
    def trusted(self) -> Floats:
        """What each mobile can count on of the RF power predicted for it."""
        return np.full(self.channel.scenario.n_mobiles, 1 / (1 + self.power_error))

    @property
    def early_noise_share(self) -> float:
        """The paper's a: the share of the noise that arises ahead of a splitter, which an uplink lacks."""
        return 1.0 if self.problem.link == "uplink" else self.problem.noise_before_splitter

    def under(self, streams: Streams) -> Self:
        return self if streams is self.channel.streams else replace(self, channel=self.channel.under(streams))

    def design(self, powers_w: Floats, tones_w: Floats, tone_odds: float = 0.0) -> Design:
        """Return the design of these powers on the channel's streams, with the tones in their shape."""
        shape = self.tone_shape
        return Design(
            is_uplink=self.problem.link == "uplink",
            n_mobiles=self.channel.scenario.n_mobiles,
            streams=self.channel.streams,
            has_data=np.broadcast_to(self.problem.has_data, self.trusted.size)[self.channel.owners],
            powers_w=powers_w,
            tones_w=tones_w if shape is None else tones_w.sum() * squared(shape),
            tone_phases_rad=np.zeros(tones_w.size) if shape is None else np.angle(shape),
            tone_odds=tone_odds,
        )

    def supply(self, tone_odds: float) -> control.Problem:
        """Return the problem whose rectenna gives what a mobile has to spend while the data lasts."""
        return with_time_ratio(self.problem, tone_odds) if tone_odds else self.problem

    def feeding_gains(self, design: Design) -> Floats:
        """Return H[m, s]: what each mobile gets of each tone or, without tones, of each stream."""
        return supply_gains(self.channel, design)

    def arrival(self, design: Design) -> Arrival:
        """R_m = Σ P_s H[m, s]."""
        counted_w = self.accounting.rf_power_w(self.channel, design)
        return Arrival(counted_w=counted_w, all_w=counted_w, sent_w=design.feeding_w.sum())

    def reception(self, design: Design, arrival: Arrival) -> Reception:
        """The paper's SNR, P H / (N (a + (1 − a) / β)), by subcarrier and with other streams in N."""
        channel, early, added_w = self.channel, self.early_noise_share, {}
        signal_w = (design.powers_w * channel.data_gains)[:, None]
        noise_w = np.full(signal_w.shape, self.problem.noise_w)
        if len(channel.layer_streams) > 1:
            is_beside = channel.subchannels == channel.subchannels[:, None]
            np.fill_diagonal(is_beside, False)
            gains = channel.on_data(squared(channel.arriving(tones=False)))[design.owners]
            added_w[INTERFERENCE] = np.einsum("so,son->sn", is_beside * design.powers_w, gains)
        return Reception(
            signal_w=signal_w if channel.unevenness is None else signal_w * channel.unevenness,
            early_w=early * noise_w,
            late_w=(1 - early) * noise_w / design.stream_splits[:, None],
            added_w=added_w,
        )

    def tone_lines(self, design: Design, arrival: Arrival) -> Complexes:
        """Return the tones' amplitude on each bin of each mobile."""
        layout = self.channel.responses.layout
        lines = np.zeros((design.n_mobiles, layout.numerology.fft_size), np.complex128)
        amplitudes = np.sqrt(design.tones_w) * np.exp(1j * design.tone_phases_rad)
        lines[:, layout.tone_subcarriers[self.channel.subchannels]] = (
            self.channel.arriving(tones=True)[..., 0] * amplitudes
        )
        return lines

    def neglected_w(self, design: Design, arrival: Arrival) -> Floats:
        """Return what a plan leaves out of each arrival, but for noise: the sidelobes of others' beams."""
        return self.accounting.neglected_w(self.channel, design)

    def training_luck(self, design: Design, arrival: Arrival) -> TrainingLuck:
        n_mobiles = self.trusted.size
        return TrainingLuck(np.zeros(n_mobiles), np.ones(n_mobiles))
