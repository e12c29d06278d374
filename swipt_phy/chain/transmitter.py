"""Payload in, OFDM grid out. Serves both the simulator and exported files."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Bytes, Floats, Ints, Labels, Samples
from swipt_phy.chain.streams import StreamCodec, StreamFormat
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.modem import Modem
from swipt_phy.rf.streams import by_layer, layers_of


@dataclass(slots=True)
class SentStream:
    payload: Bytes | None  # None: zeros
    labels: Labels
    symbols: Samples  # unit mean energy


@dataclass(slots=True)
class SentFrame:
    number: int
    grids: list[Samples]  # by layer, each (n_symbols, fft_size), before beamforming
    streams: dict[int, SentStream]

    @property
    def grid(self) -> Samples:
        """Where no two streams share a sub-channel."""
        (only,) = self.grids
        return only


class Transmitter:
    """Builds frames. A payload fills frame after frame, and each frame's streams in order.

    By default stream k lies on sub-channel k.
    """

    def __init__(
        self,
        layout: FrameLayout,
        formats: Sequence[StreamFormat | None],
        powers_w: Floats,
        seed: int,
        subchannels: Ints | None = None,
    ) -> None:
        self.layout = layout
        self.subchannels = np.arange(len(formats)) if subchannels is None else subchannels
        self.layers = layers_of(self.subchannels, layout.n_subchannels)
        sizes = layout.numerology, layout.n_subchannels, layout.data_symbols
        self.layouts = [layout, *(FrameLayout(*sizes, layer) for layer in range(1, len(self.layers)))]
        self.codecs = {
            stream: StreamCodec(stream_format, stream, layout.stream_symbols, seed)
            for stream, stream_format in enumerate(formats)
            if stream_format is not None
        }
        is_on = np.array([stream_format is not None for stream_format in formats])
        self.powers_w: Floats = powers_w * is_on
        self.amplitudes: Floats = np.sqrt(self.powers_w / layout.subcarriers.shape[1])
        shape, bins = (layout.data_symbols, layout.numerology.fft_size), layout.data_bins[self.subchannels]
        self.modems = {
            s: Modem(bins[s], shape, codec.format.bits_per_symbol, self.amplitudes[s])
            for s, codec in self.codecs.items()
        }
        self._blanks = list(map(FrameLayout.blank, self.layouts, by_layer(self.amplitudes, self.layers)))
        self._layer_of = {s: layer for layer, streams in enumerate(self.layers.tolist()) for s in streams}

        self.frame_bytes = 0
        self._offsets = {}
        for stream, codec in self.codecs.items():
            self._offsets[stream] = self.frame_bytes
            self.frame_bytes += codec.payload_bytes

    def payload_offset(self, frame_number: int, stream: int) -> int:
        """Return where in the whole payload this stream's bytes of this frame begin."""
        return frame_number * self.frame_bytes + self._offsets[stream]

    def frame(self, number: int, payload: Bytes | None = None) -> SentFrame:
        """Return a frame with its part of the whole `payload`, which is taken to go on with zeros."""
        grids = [self.layout.numbered(blank, number) for blank in self._blanks]
        data_rows, streams = [grid[self.layout.lead_symbols :] for grid in grids], {}
        for s, codec in self.codecs.items():
            part = None
            if payload is not None:
                part = np.zeros(codec.payload_bytes, np.uint8)
                given = payload[self.payload_offset(number, s) :][: part.size]
                part[: given.size] = given
            labels = codec.encode(number, part)
            streams[s] = SentStream(part, labels, self.modems[s].send(labels, data_rows[self._layer_of[s]]))
        return SentFrame(number, grids, streams)


def tone_grid(
    layout: FrameLayout, powers_w: Floats, n_symbols: int, phases_rad: Floats | float = 0.0
) -> Samples:
    """Return power tones at the sub-channels' centres. Sent without a prefix, they are continuous."""
    return np.tile(layout.tone_lines(powers_w, phases_rad).astype(np.complex64), (n_symbols, 1))
