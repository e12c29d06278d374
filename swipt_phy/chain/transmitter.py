"""Payload in, OFDM grid out. Serves both the simulator and exported files."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Bytes, Floats, Ints, Labels, Samples
from swipt_phy.chain.codec import StreamCodec, StreamFormat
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

    `formats`, `powers_w` and `subchannels` are by stream. A stream with no format is off. By default, stream
    k lies on sub-channel k.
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
        self.layers = layers_of(self.subchannels, layout.n_subchannels)  # (n_layers, n_subchannels)
        self.layouts = [layout]  # each layer has a preamble and pilots of its own
        for layer in range(1, len(self.layers)):
            self.layouts.append(
                FrameLayout(layout.numerology, layout.n_subchannels, layout.data_symbols, layer)
            )
        self.codecs = {
            stream: StreamCodec(stream_format, stream, layout.stream_symbols, seed)
            for stream, stream_format in enumerate(formats)
            if stream_format is not None
        }
        is_on = np.array([stream_format is not None for stream_format in formats])
        self.powers_w: Floats = np.where(is_on, powers_w, 0.0)
        self.amplitudes: Floats = np.sqrt(self.powers_w / layout.width)  # in √W a subcarrier

        data_shape = (layout.data_symbols, layout.numerology.fft_size)
        data_bins = layout.data_bins[self.subchannels]
        self.modems = {
            stream: Modem(
                data_bins[stream], data_shape, codec.format.bits_per_symbol, self.amplitudes[stream]
            )
            for stream, codec in self.codecs.items()
        }
        # Each layer's grid with its known cells, and no data yet.
        self._templates = [
            layer_layout.template(amplitudes)
            for layer_layout, amplitudes in zip(
                self.layouts, by_layer(self.amplitudes, self.layers), strict=True
            )
        ]
        self.layer_of_stream = {
            stream: layer for layer, streams in enumerate(self.layers.tolist()) for stream in streams
        }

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
        grids = [self.layout.with_header(template, number) for template in self._templates]
        data_rows = [grid[self.layout.lead_symbols :] for grid in grids]
        streams = {}
        for stream, codec in self.codecs.items():
            stream_payload = None if payload is None else self._payload_of(payload, number, stream)
            labels = codec.encode(number, stream_payload)
            symbols = self.modems[stream].send(labels, data_rows[self.layer_of_stream[stream]])
            streams[stream] = SentStream(stream_payload, labels, symbols)
        return SentFrame(number, grids, streams)

    def _payload_of(self, payload: Bytes, frame_number: int, stream: int) -> Bytes:
        """Return one stream's bytes of one frame, with zeros beyond the end of `payload`."""
        padded = np.zeros(self.codecs[stream].payload_bytes, np.uint8)
        start = self.payload_offset(frame_number, stream)
        available = payload[start : start + padded.size]
        padded[: available.size] = available
        return padded


def tone_grid(
    layout: FrameLayout, powers_w: Floats, n_symbols: int, phases_rad: Floats | float = 0.0
) -> Samples:
    """Return power tones at the sub-channels' centres. Sent without a prefix, they are continuous."""
    return np.tile(layout.tone_lines(powers_w, phases_rad).astype(np.complex64), (n_symbols, 1))
