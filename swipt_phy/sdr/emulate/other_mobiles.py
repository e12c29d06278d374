"""The mobiles that send beside an uplink's recording.

They share the base station's ADC with it, and their DACs' noise falls in its band, as the plan expects.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat

import numpy as np

from swipt_phy.base.arrays import Floats, Samples
from swipt_phy.base.seeds import Purpose
from swipt_phy.chain.settings import RadioSettings
from swipt_phy.channel import Channel
from swipt_phy.dsp import ofdm
from swipt_phy.plan.settings import front_ends_of
from swipt_phy.sdr.emulate.playback import Playback, slots_of
from swipt_phy.sdr.emulate.propagation import Propagation
from swipt_phy.sdr.emulate.steps import Step
from swipt_phy.sdr.emulate.streaming import Slots

_QPSK = np.exp(0.25j * np.pi * np.array([1, 3, 5, 7]))
_FIRST_RANDOM_STREAM = 2  # the recording's own noise has those before


class OtherMobile:
    """Sends random QPSK at its planned powers, in step with the recording, through its own radio and path."""

    def __init__(
        self, channel: Channel, settings: RadioSettings, playback: Playback, mobile: int, received_mobile: int
    ) -> None:
        """`received_mobile` is the recording's mobile, on whose beam the base station receives."""
        reference = playback.reference
        layout = channel.responses.layout
        assert reference is not None
        powers_w = np.where(channel.owners == mobile, reference.other_powers_w, 0.0)
        self._amplitudes: Floats = np.sqrt(layout.bin_powers_w(reference.by_subchannel(powers_w)))
        self._slots: Slots = slots_of(reference)
        self._playback = replace(playback, slots=self._slots, strongest_share=1.0)
        self._seeds = settings.seeds
        self._mobile = mobile
        # Its samples come from no file, so its DAC always rounds them.
        front_ends = replace(settings.front_ends, transmitter=front_ends_of(channel).transmitter)
        self._path = Propagation(
            channel,
            replace(settings, front_ends=front_ends, data_powers_w=powers_w),
            self._playback,
            mobile,
            uplink_beam=received_mobile,
        )

    def start(self) -> Step:
        """Return the step that adds what arrives from this mobile."""
        rng = self._seeds.stream(Purpose.DATA_FRAME, _FIRST_RANDOM_STREAM + self._mobile)
        return _AddedSignal(self._path.start(rng).stream(self._sent(rng)))

    def _sent(self, rng: np.random.Generator) -> Iterator[Samples]:
        """Yield slots without end. -> (1, n_samples)."""
        slots = self._slots
        shape = (slots.frame_samples // slots.symbol_samples, slots.fft_size)
        silence = np.zeros(slots.burst_samples, np.complex64)
        # To stay in step with an export that loops, it pauses for the silence that ends each pass.
        lengths = self._playback.block_lengths() if self._playback.is_stream else repeat(slots.n_samples)
        for length in lengths:
            if length < slots.n_samples:
                yield np.zeros((1, length), np.complex64)
                continue
            grid = (rng.choice(_QPSK, shape) * self._amplitudes).astype(np.complex64)
            frame = ofdm.modulate(grid, slots.symbol_samples - slots.fft_size)
            yield np.concatenate([silence, frame])[None]


class _AddedSignal(Step):
    """Adds a signal that has no end, and comes in blocks of its own."""

    def __init__(self, blocks: Iterator[Samples]) -> None:
        self._blocks = blocks
        self._pending = np.zeros(0, np.complex64)

    def process(self, block: Samples) -> Iterator[Samples]:
        while self._pending.size < block.size:
            self._pending = np.concatenate([self._pending, next(self._blocks)])
        added = self._pending[: block.size]
        self._pending = self._pending[block.size :]
        yield block + added


def other_mobiles(
    channel: Channel, settings: RadioSettings, playback: Playback, received_mobile: int
) -> list[OtherMobile]:
    powers_w = playback.reference.other_powers_w if playback.reference else ()
    senders = np.unique(channel.owners[np.flatnonzero(powers_w)])
    return [OtherMobile(channel, settings, playback, mobile, received_mobile) for mobile in senders.tolist()]
