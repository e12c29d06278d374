"""How the radios are set. A chain is given this, and never what was predicted."""

from dataclasses import dataclass, replace
from typing import Literal

from swipt_phy.base.arrays import Bools, Complexes, Floats, Ints
from swipt_phy.base.seeds import Seeds
from swipt_phy.chain.codec import StreamFormat
from swipt_phy.chain.own_parts import OwnRectenna, Parts
from swipt_phy.chain.stages import Amplifier, OwnPart, Stages
from swipt_phy.chain.transmitter import Transmitter
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.rf.rectenna import ENVELOPE_OVERSAMPLING, Rectenna


@dataclass(frozen=True, kw_only=True)
class FrontEnds:
    """Every radio's stages, in a signal's order. Those of ideal radios are empty."""

    transmitter: Stages  # ahead of the beams
    amplifier: Amplifier | OwnPart | None  # behind the beams, at each of the base station's elements
    offsets: tuple[Stages, ...]  # by mobile: its clock and oscillator against the base station's
    receiver: Stages  # behind the receiver's noise
    uses_pilots: bool  # otherwise the receiver knows channel, timing and phase
    tone_cancellation: Literal["ideal", "estimated", "off"]

    def impairs(self, mobile: int) -> bool:
        """Whether any stage acts on this mobile's link."""
        return any((self.transmitter, self.amplifier, self.offsets[mobile], self.receiver))


@dataclass(frozen=True, kw_only=True)
class TrainingPilots:
    subcarriers: Ints  # by mobile
    power_w: float
    n_symbols: int


@dataclass(frozen=True, kw_only=True)
class RadioSettings:
    """Arrays are by stream, unless they say otherwise."""

    seeds: Seeds
    front_ends: FrontEnds
    training: TrainingPilots | None  # None: the beams are steered
    per_element: bool  # make each element's own samples, even where beams and channel could be folded
    subchannels: Ints
    formats: tuple[StreamFormat | None, ...]  # None: the stream is off
    data_powers_w: Floats
    tone_powers_w: Floats  # by sub-channel, like their phases
    has_receiver: Bools  # a receiver listens to the stream
    split_ratios: Floats  # by mobile: the share of the power that goes to its receiver
    data_weights: Complexes  # of the mobiles' antennas, (n_mobiles, n_antennas, n_subchannels)
    tone_weights: Complexes
    rectenna: Rectenna
    tone_phases_rad: Floats | float = 0.0
    cancelled: tuple[tuple[int, ...], ...] = ()  # the streams that its owner subtracts first, in order

    def with_own_parts(self, parts: Parts, sample_rate_hz: float) -> "RadioSettings":
        """Return the settings with a user's functions among the stages.

        Their transmitter comes before ours, and their receiver after ours. Their amplifier and their rectenna
        replace ours.
        """
        own_parts = {name: OwnPart(name, function, sample_rate_hz) for name, function in parts.items()}
        front_ends = self.front_ends
        if "transmitter" in parts:
            front_ends = replace(front_ends, transmitter=(own_parts["transmitter"], *front_ends.transmitter))
        if "amplifier" in parts:
            front_ends = replace(front_ends, amplifier=own_parts["amplifier"])
        if "receiver" in parts:
            front_ends = replace(front_ends, receiver=(*front_ends.receiver, own_parts["receiver"]))
        rectenna = self.rectenna
        if "rectenna" in parts:
            envelope_rate_hz = ENVELOPE_OVERSAMPLING * sample_rate_hz
            rectenna = OwnRectenna(OwnPart("rectenna", parts["rectenna"], envelope_rate_hz))
        return replace(self, front_ends=front_ends, rectenna=rectenna)

    def transmitter(self, layout: FrameLayout) -> Transmitter:
        return Transmitter(layout, self.formats, self.data_powers_w, self.seeds.seed, self.subchannels)
