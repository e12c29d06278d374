"""Payload in, OFDM grid out. Serves both the simulator and exported files."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Bytes, Floats, Labels, Samples
from swipt_phy.chain.streams import StreamCodec, StreamFormat
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.modem import Modem


@dataclass(slots=True)
class SentStream:
    payload: Bytes | None  # None: zeros
    labels: Labels
    symbols: Samples  # unit mean energy


@dataclass(slots=True)
class SentFrame:
    number: int
    grid: Samples  # (n_symbols, fft_size), before beamforming
    streams: dict[int, SentStream]


class Transmitter:
    """Builds frames. A payload fills frame after frame, and each frame's streams in order."""

    def __init__(
        self, layout: FrameLayout, formats: Sequence[StreamFormat | None], powers_w: Floats, seed: int
    ) -> None:
        self.layout = layout
        self.codecs = {
            subchannel: StreamCodec(stream_format, subchannel, layout.stream_symbols, seed)
            for subchannel, stream_format in enumerate(formats)
            if stream_format is not None
        }
        is_on = np.array([stream_format is not None for stream_format in formats])
        self.powers_w: Floats = powers_w * is_on
        self.amplitudes: Floats = np.sqrt(self.powers_w / layout.subcarriers.shape[1])
        shape = layout.data_symbols, layout.numerology.fft_size
        self.modems = {
            k: Modem(layout.data_bins[k], shape, codec.format.bits_per_symbol, self.amplitudes[k])
            for k, codec in self.codecs.items()
        }
        self._blank = layout.blank(self.amplitudes)

        self.frame_bytes = 0
        self._offsets = {}
        for subchannel, codec in self.codecs.items():
            self._offsets[subchannel] = self.frame_bytes
            self.frame_bytes += codec.payload_bytes

    def payload_offset(self, frame_number: int, subchannel: int) -> int:
        """Return where in the whole payload this stream's bytes of this frame begin."""
        return frame_number * self.frame_bytes + self._offsets[subchannel]

    def frame(self, number: int, payload: Bytes | None = None) -> SentFrame:
        """Return a frame with its part of the whole `payload`, which is taken to go on with zeros."""
        grid = self.layout.numbered(self._blank, number)
        data_rows, streams = grid[self.layout.lead_symbols :], {}
        for subchannel, codec in self.codecs.items():
            part = None
            if payload is not None:
                part = np.zeros(codec.payload_bytes, np.uint8)
                given = payload[self.payload_offset(number, subchannel) :][: part.size]
                part[: given.size] = given
            labels = codec.encode(number, part)
            streams[subchannel] = SentStream(part, labels, self.modems[subchannel].send(labels, data_rows))
        return SentFrame(number, grid, streams)


def tone_grid(
    layout: FrameLayout, powers_w: Floats, n_symbols: int, phases_rad: Floats | float = 0.0
) -> Samples:
    """Return power tones at the sub-channels' centres. Sent without a prefix, they are continuous."""
    return np.tile(layout.tone_lines(powers_w, phases_rad).astype(np.complex64), (n_symbols, 1))
