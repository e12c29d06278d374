"""How power gets from the transmitter to rectennas and detectors, with ideal hardware.

`costs.link.ImpairedLink` adds the hardware impairments. `prediction` asks either model the same questions.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from swipt_phy import control
from swipt_phy.base.arrays import Complexes, Floats, abs_squared
from swipt_phy.channel import Channel
from swipt_phy.control.time_switching import with_time_ratio
from swipt_phy.plan.accounting import Accounting, supply_gains
from swipt_phy.plan.costs.ledger import Ledger
from swipt_phy.plan.costs.transmitting import ToneArrival
from swipt_phy.plan.design import Design
from swipt_phy.plan.impairment_names import INTERFERENCE
from swipt_phy.plan.reception import Reception
from swipt_phy.plan.training import TrainingSpread
from swipt_phy.rf.streams import Streams


@dataclass(frozen=True, kw_only=True)
class Arrival:
    """The RF power from which the mobiles harvest, out of each one's combiner and without noise."""

    counted_w: Floats  # R: what the plan's accounting counts, (n_mobiles,)
    all_w: Floats  # R and, with impairments, what the accounting leaves out
    sent_w: float  # by the base station
    # Only with impairments: the power gains H, (n_mobiles, n_streams), scaled so that H P = R; and the
    # spectra of the tones or else of the data.
    gains: Floats | None = None
    tones: ToneArrival | None = None
    data: Ledger | None = None


@dataclass(frozen=True)
class LinkModel:
    """A channel draw and a problem, with the rules by which a design's powers arrive."""

    channel: Channel
    problem: control.Problem
    accounting: Accounting
    # The amplitudes of a shaped multisine of 1 W in all. With it, a design sets only the tones' total power.
    tone_shape: Complexes | None = None

    # The model's own error. In power it is relative. In SNR it is the first figure, and up to the second
    # more as the impairments' share of the noise goes to 1.
    power_error = 0.0
    snr_error_db = (0.0, 0.0)

    @property
    def n_mobiles(self) -> int:
        return self.channel.n_mobiles

    @cached_property
    def input_derating(self) -> Floats:
        """The share of its predicted RF power on which each mobile can count, despite the model's error."""
        return np.full(self.n_mobiles, 1 / (1 + self.power_error))

    @property
    def antenna_noise_share(self) -> float:
        """The paper's a: the share of the noise that arises ahead of a splitter, which an uplink lacks."""
        return 1.0 if self.problem.link == "uplink" else self.problem.noise_before_splitter

    def under(self, streams: Streams) -> Self:
        """Return the same link with these streams' sub-channels, owners and beams."""
        return (
            self
            if streams is self.channel.streams
            else replace(self, channel=self.channel.with_streams(streams))
        )

    def design(
        self,
        powers_w: Floats,
        tones_w: Floats,
        time_ratio: float = 0.0,
        *,
        split_ratios: Floats | None = None,
        tolerance: float = 0.0,
    ) -> Design:
        """Return the design of these powers on the channel's streams, with the tones in their shape."""
        phases_rad = np.zeros(tones_w.size)
        if self.tone_shape is not None:
            tones_w = tones_w.sum() * abs_squared(self.tone_shape)
            phases_rad = np.angle(self.tone_shape)
        return Design(
            is_uplink=self.problem.link == "uplink",
            n_mobiles=self.n_mobiles,
            streams=self.channel.streams,
            has_data=np.full(self.n_mobiles, self.problem.has_data)[self.channel.owners],
            powers_w=powers_w,
            tones_w=tones_w,
            tone_phases_rad=phases_rad,
            time_ratio=time_ratio,
            split_ratios=split_ratios,
            tolerance=tolerance,
        )

    def supply_problem(self, time_ratio: float) -> control.Problem:
        """Return the problem whose rectenna gives what a mobile has to spend while the data lasts."""
        return with_time_ratio(self.problem, time_ratio) if time_ratio else self.problem

    def supply_gains(self, design: Design) -> Floats:
        """Return H[m, s] with ideal hardware: mobile m's power gain from stream s, or from its tone."""
        return supply_gains(self.channel, design)

    def arrival(self, design: Design) -> Arrival:
        """Return R_m = Σ_s P_s H[m, s], over the streams that the accounting counts."""
        counted_w = self.accounting.rf_power_w(self.channel, design)
        return Arrival(counted_w=counted_w, all_w=counted_w, sent_w=design.supply_w.sum())

    def reception(self, design: Design, arrival: Arrival) -> Reception:
        """Return the terms of each stream's SINR on each subcarrier.

            SINR = P H / (N a + N (1 − a) / β + I)

        N is a sub-channel's noise, β the owner's split ratio, and I the power that the owner gets of other
        streams on the same sub-channel, and does not subtract. Without I, this is the paper's SNR.
        """
        channel = self.channel
        signal_w = (design.powers_w * channel.data_gains)[:, None]
        noise_w = np.full(signal_w.shape, self.problem.noise_w)
        if channel.relative_subcarrier_gains is not None:
            signal_w = signal_w * channel.relative_subcarrier_gains
        has_shared_subchannels = len(channel.layer_streams) > 1
        return Reception(
            signal_w=signal_w,
            antenna_noise_w=self.antenna_noise_share * noise_w,
            processing_noise_w=(1 - self.antenna_noise_share) * noise_w / design.stream_splits[:, None],
            added_w={INTERFERENCE: self._interference_w(design)} if has_shared_subchannels else {},
        )

    def _interference_w(self, design: Design) -> Floats:
        """Return I[s, n] = Σ_o P_o H[owner of s, o, n], over the uncancelled streams o beside s."""
        channel = self.channel
        is_cochannel = channel.draw_subchannels == channel.draw_subchannels[:, None]
        np.fill_diagonal(is_cochannel, False)
        draw_powers_w = design.powers_w.reshape(channel.n_draws, 1, -1)
        cochannel_w = (is_cochannel * draw_powers_w).reshape(design.powers_w.size, -1)
        if design.may_cancel:
            cochannel_w[design.cancellation.mask(channel.draw_subchannels.size)] = 0
        return np.asarray(np.einsum("so,son->sn", cochannel_w, self._gains_at_mobiles()[design.owners]))

    def _gains_at_mobiles(self) -> Floats:
        """Return H[m, s, n]: mobile m's power gain from downlink stream s, on data subcarrier n."""
        return self.channel.on_data_subcarriers(abs_squared(self.channel.received_amplitudes(tones=False)))

    def levels_at_mobiles(self, design: Design, arrival: Arrival) -> tuple[Floats, Floats]:
        """Return each downlink stream's power at every mobile, and the noise there that no one can cancel.

        Both are referred to the splitter's input, (n_mobiles, n_streams, n_data_subcarriers or 1). In a
        stack, a mobile has only the streams of its own draw.
        """
        draw_powers_w = design.powers_w.reshape(self.channel.n_draws, -1)
        powers_w = np.repeat(draw_powers_w, self.channel.scenario.n_mobiles, axis=0)
        signals_w = self._gains_at_mobiles() * powers_w[..., None]
        split_ratios = np.where(design.splits > 0, design.splits, 1.0)
        antenna_share = self.antenna_noise_share
        noises_w = self.problem.noise_w * (antenna_share + (1 - antenna_share) / split_ratios)
        return signals_w, np.broadcast_to(noises_w[:, None, None], signals_w.shape)

    def tone_lines(self, design: Design, arrival: Arrival) -> Complexes:
        """Return the tones' amplitudes in √W at each mobile, (n_mobiles, fft_size)."""
        layout = self.channel.responses.layout
        sent = np.sqrt(design.tones_w) * np.exp(1j * design.tone_phases_rad)
        tone_bins = layout.tone_subcarriers[self.channel.subchannels]
        lines = np.zeros((design.n_mobiles, layout.numerology.fft_size), np.complex128)
        lines[:, tone_bins] = self.channel.received_amplitudes(tones=True)[..., 0] * sent
        return lines

    def neglected_w(self, design: Design, arrival: Arrival) -> Floats:
        """Return what each mobile gets beside `arrival.counted_w`, noise apart."""
        return self.accounting.neglected_w(self.channel, design)

    def training_spread(self, design: Design, arrival: Arrival) -> TrainingSpread:
        """Return how far one beam training may move each mobile's figures: here, not at all."""
        return TrainingSpread(np.zeros(self.n_mobiles), np.ones(self.n_mobiles))
