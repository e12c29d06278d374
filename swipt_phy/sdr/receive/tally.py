"""One stream's sums over the frames of a capture."""

from array import array

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.chain.codec import StreamCodec
from swipt_phy.sdr.receive.frames import DecodedStream, Reading


class CapturedStream:
    def __init__(self, codec: StreamCodec) -> None:
        self._codec = codec
        self._readings = array("d")
        self.frames = self.foreign_frames = 0
        self.bits = self.bit_errors = self.block_errors = self._delivered_bytes = 0

    def add(self, stream: DecodedStream) -> None:
        self._readings.extend(stream.reading)
        self.frames += 1
        self.foreign_frames += stream.is_foreign
        self.bits += stream.bits
        self.bit_errors += stream.bit_errors
        self.block_errors += self._codec.n_blocks - int(np.count_nonzero(stream.block_ok))
        self._delivered_bytes += self._codec.bytes_in(stream.block_ok)

    @property
    def blocks(self) -> int:
        return self.frames * self._codec.n_blocks

    @property
    def goodput(self) -> float:
        bits = self._codec.delivered_bits(self._delivered_bytes, self.bits, self.bit_errors)
        return bits / max(self.frames * self._codec.n_symbols, 1)

    @property
    def readings(self) -> Floats:
        """A row for each frame."""
        return np.reshape(self._readings, (self.frames, len(Reading._fields)))
