"""The mobiles that send beside an uplink's recording.

They share the base station's ADC with it, and their DACs' noise falls in its band, as the plan expects.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from swipt_phy.base.arrays import Floats, Samples
from swipt_phy.base.seeds import Purpose
from swipt_phy.chain.settings import RadioSettings
from swipt_phy.channel import Channel
from swipt_phy.dsp import ofdm
from swipt_phy.plan.settings import front_ends_of
from swipt_phy.sdr.emulate.playback import Playback, slots_of
from swipt_phy.sdr.emulate.propagation import Propagation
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
        self._seeds = settings.seeds
        self._mobile = mobile
        # Its samples come from no file, so its DAC always rounds them.
        front_ends = replace(settings.front_ends, transmitter=front_ends_of(channel).transmitter)
        self._path = Propagation(
            channel,
            replace(settings, front_ends=front_ends, data_powers_w=powers_w),
            replace(playback, slots=self._slots, strongest_share=1.0),
            mobile,
            uplink_beam=received_mobile,
        )

    def added_to(self, blocks: Iterable[Samples]) -> Iterator[Samples]:
        rng = self._seeds.stream(Purpose.DATA_FRAME, _FIRST_RANDOM_STREAM + self._mobile)
        arriving = self._path.carry(self._sent(rng), rng)
        pending = np.zeros(0, np.complex64)
        for block in blocks:
            while pending.size < block.size:
                pending = np.concatenate([pending, next(arriving)])
            yield block + pending[: block.size]
            pending = pending[block.size :]

    def _sent(self, rng: np.random.Generator) -> Iterator[Samples]:
        """Yield slots without end. -> (1, n_samples)."""
        slots = self._slots
        shape = (slots.frame_samples // slots.symbol_samples, slots.fft_size)
        silence = np.zeros(slots.burst_samples, np.complex64)
        while True:
            grid = (rng.choice(_QPSK, shape) * self._amplitudes).astype(np.complex64)
            frame = ofdm.modulate(grid, slots.symbol_samples - slots.fft_size)
            yield np.concatenate([silence, frame])[None]


def other_mobiles(
    channel: Channel, settings: RadioSettings, playback: Playback, received_mobile: int
) -> list[OtherMobile]:
    powers_w = playback.reference.other_powers_w if playback.reference else ()
    senders = np.unique(channel.owners[np.flatnonzero(powers_w)])
    return [OtherMobile(channel, settings, playback, mobile, received_mobile) for mobile in senders.tolist()]
