"""The samples of one loop of a recording: shaped symbols and tone bursts, weighted for each antenna.

Neighbours cross-fade over a raised-cosine ramp centred on their boundary. The ramp takes its length
from the prefix and leaves the middle of the prefix untouched. The loop's end fades into its start in
the same way, so it plays without a jump.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Bytes, Floats, Ints, Samples
from swipt_phy.chain.array_transmitter import superposed
from swipt_phy.chain.transmitter import Transmitter, tone_grid
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.ofdm import raised_cosine
from swipt_phy.rf.streams import by_layer
from swipt_phy.sdr.export.beams import Beamformer

_BLOCK_VALUES = 2**20  # samples of all channels that are made at a time


@dataclass(frozen=True, kw_only=True)
class Loop:
    """A slot is a burst of tones, then a frame. Either may be silent, or have no length."""

    transmitter: Transmitter
    tone_powers_w: Floats  # by stream, like their phases
    tone_phases_rad: Floats
    burst_samples: int
    frame_samples: int
    n_slots: int
    payload: Bytes | None
    ramp_samples: int  # even
    beams: Beamformer

    @property
    def n_channels(self) -> int:
        return len(self.beams.weights)

    @property
    def slot_samples(self) -> int:
        return self.burst_samples + self.frame_samples

    @property
    def n_samples(self) -> int:
        return self.n_slots * self.slot_samples

    def blocks(self) -> Iterator[Samples]:
        """Yield the loop in pieces of (n_channels, n), in √W."""
        weights = self.beams.weights.astype(np.complex64)
        step = max(_BLOCK_VALUES // len(weights), 1)
        for beams in self._slots(self.n_slots):
            for start in range(0, self.slot_samples, step):
                yield np.einsum("cb,bn->cn", weights, beams[:, start : start + step])

    def opening(self, n_slots: int) -> Samples:
        """Return the first slots, round and round the loop. -> (n_channels, n_slots, slot_samples).

        Channels that do not feed the array's elements differ only in phase, so the first stands for all.
        """
        weights = self.beams.weights.astype(np.complex64)
        if not self.beams.feeds_elements:
            weights = weights[:1]
        distinct = [
            np.einsum("cb,bn->cn", weights, beams) for beams in self._slots(min(n_slots, self.n_slots))
        ]
        return np.stack([distinct[index % self.n_slots] for index in range(n_slots)], axis=1)

    def _slots(self, count: int) -> Iterator[Samples]:
        """Yield the first slots, overlap-added with their neighbours' ramps. -> (n_beams, slot_samples)."""
        half = self.ramp_samples // 2
        before = self._slot(self.n_slots - 1)
        current = self._slot(0)
        for index in range(count):
            after = self._slot((index + 1) % self.n_slots)
            joined = current[:, half : half + self.slot_samples].copy()
            joined[:, :half] += before[:, half + self.slot_samples :]
            joined[:, self.slot_samples - half :] += after[:, :half]
            yield joined
            before = current
            current = after

    def _slot(self, number: int) -> Samples:
        """Return each beam's slot, with the half ramps that reach into its neighbours."""
        layout = self.transmitter.layout
        ramp = self.ramp_samples
        numerology = layout.numerology
        slot = np.zeros((self.beams.weights.shape[1], self.slot_samples + ramp), np.complex64)
        if self.tone_powers_w.any():
            # Tones lie in the first layer only.
            powers_w = by_layer(self.tone_powers_w, self.transmitter.layers)[0]
            phases_rad = by_layer(self.tone_phases_rad, self.transmitter.layers)[0]
            period = tone_grid(layout, powers_w, 1, phases_rad)
            burst = self._shaped([period], self.beams.tone_beams, 0, self.burst_samples)
            slot[:, : self.burst_samples + ramp] = burst[:, 0]
        if self.transmitter.codecs:
            grids = self.transmitter.frame(number, self.payload).grids
            length = numerology.symbol_samples
            symbols = self._shaped(grids, self.beams.data_beams, numerology.cyclic_prefix, length)
            # Each symbol's falling ramp overlaps the next one's rising ramp.
            symbols[:, 1:, :ramp] += symbols[:, :-1, length:]
            slot[:, self.burst_samples : self.slot_samples] += symbols[..., :length].reshape(len(slot), -1)
            slot[:, self.slot_samples :] += symbols[:, -1, length:]
        return slot

    def _shaped(self, grids: list[Samples], beam_of: Ints, prefix: int, length: int) -> Samples:
        """Extend each symbol cyclically and taper it. -> (n_beams, n_symbols, length + ramp)."""
        layout = self.transmitter.layout
        ramp = self.ramp_samples
        fft_size = layout.numerology.fft_size
        # Which subcarriers of each layer's grid go into each beam.
        masks = np.zeros((len(grids), self.beams.weights.shape[1], fft_size), np.complex64)
        for mask, streams in zip(masks, self.transmitter.layers, strict=True):
            mask[beam_of[streams[streams >= 0], None], layout.subcarriers[streams >= 0]] = 1
        periods = ofdm.modulate(superposed(grids, masks), 0).reshape(masks.shape[1], -1, fft_size)
        symbols = periods.take((np.arange(length + ramp) - prefix - ramp // 2) % fft_size, axis=-1)
        rise = raised_cosine(ramp)
        symbols[..., :ramp] *= rise
        symbols[..., length:] *= rise[::-1]
        return symbols
