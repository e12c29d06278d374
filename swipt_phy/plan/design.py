"""What the radios are told. Every planner returns one `Design`, and the chain plays it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from swipt_phy.base.arrays import Bools, Floats, Ints
from swipt_phy.channel import Channel
from swipt_phy.rf.streams import Streams


class UndecodableStream(NamedTuple):
    """The stream at which a mobile's successive cancellation stops."""

    mobile: int
    stream: int
    sinr: float  # at that mobile
    needed_sinr: float


@dataclass(frozen=True)
class Cancellation:
    """What the mobiles subtract before they decode their own streams."""

    # By stream: those that its owner subtracts first, in order. Empty if no mobile may cancel.
    cancelled: tuple[tuple[int, ...], ...] = ()
    undecodable: tuple[UndecodableStream, ...] = ()

    def mask(self, n_draw_streams: int) -> Bools:
        """Mark at [s, o] that the owner of stream s subtracts its draw's stream o."""
        is_cancelled = np.zeros((len(self.cancelled), n_draw_streams), np.bool_)
        for stream, others in enumerate(self.cancelled):
            is_cancelled[stream, [other % n_draw_streams for other in others]] = True
        return is_cancelled


_NO_CANCELLATION = Cancellation()


@dataclass(frozen=True, kw_only=True)
class Design:
    """Powers, beams and split ratios. Arrays are (n_streams,) unless a comment says otherwise.

    Mobiles are powered in one of three ways: by a share of the downlink data (power splitting), by tones
    that take turns with the data (time switching), or by tones sent during their uplink (full duplex).
    """

    is_uplink: bool  # the owners send the data
    n_mobiles: int
    streams: Streams  # their sub-channels, owners and beams
    has_data: Bools  # or else it carries only energy
    powers_w: Floats  # of the data, or of the filler that carries energy
    tones_w: Floats  # each on its stream's sub-channel
    tone_phases_rad: Floats
    time_ratio: float = 0.0  # under time switching, the tones' time over the data's; else 0
    # β, the receiver's share of the power, (n_mobiles,). None asks for the largest that power the circuits.
    split_ratios: Floats | None = None
    optimality_gap: float = math.nan  # its planner proved that no design has this many bit/s/Hz more
    tolerance: float = 0.0  # a limit counts as met if it is missed by no more than this share
    may_cancel: bool = False  # `mobile.cancellation` applies; a prediction then settles `cancellation`
    cancellation: Cancellation = _NO_CANCELLATION

    @property
    def owners(self) -> Ints:
        return self.streams.owners

    @property
    def has_tones(self) -> bool:
        """Whether the mobiles harvest from tones, rather than from a share of the data."""
        return self.is_uplink or self.time_ratio > 0

    @property
    def data_share(self) -> float:
        """The share of the slot in which data is sent."""
        return 1 / (1 + self.time_ratio)

    @property
    def harvest_time(self) -> float:
        """How long the mobiles harvest, over how long the data lasts: 1 if both go on at once."""
        return self.time_ratio if self.time_ratio else 1.0

    @property
    def supply_w(self) -> Floats:
        """The transmit powers from which the mobiles harvest: the tones' or else the data's."""
        return self.tones_w if self.has_tones else self.powers_w

    @property
    def downlink_w(self) -> Floats:
        """What the base station sends while the data lasts."""
        return self.tones_w if self.is_uplink else self.powers_w

    @property
    def peak_w(self) -> float:
        """What all sites send together: the data or the tones, whichever is stronger."""
        return float(max(self.downlink_w.sum(), self.tones_w.sum()))

    def site_powers_w(self, channel: Channel) -> Floats:
        """Return what each site's budget must cover: its part of the data or of the tones. -> (n_sites,)."""
        if channel.scenario.n_sites == 1:  # without the beams, which may be too many to hold
            return np.array([self.peak_w])
        channel = channel.with_streams(self.streams)
        data_w = channel.array.site_powers_w(channel.beam_weights(tones=self.is_uplink), self.downlink_w)
        tones_w = channel.array.site_powers_w(channel.beam_weights(tones=True), self.tones_w)
        return np.asarray(np.maximum(data_w, tones_w))

    @property
    def splits(self) -> Floats:
        """The split ratios, (n_mobiles,), once a prediction has settled them."""
        assert self.split_ratios is not None
        return self.split_ratios

    @property
    def stream_splits(self) -> Floats:
        """Each stream's share that passes its owner's splitter; 1 where none is in use."""
        return np.where(self.splits > 0, self.splits, 1.0)[self.owners]

    @property
    def has_receiver_on(self) -> Bools:
        """Whether a receiver is on for each stream."""
        return self.has_data & (self.is_uplink | (self.splits[self.owners] > 0))

    def per_mobile(self, values: Floats) -> Floats:
        """Sum over each mobile's streams. (n_streams,) -> (n_mobiles,)."""
        return np.bincount(self.owners, values, self.n_mobiles).astype(np.float64, copy=False)
