"""Sums over the frames of a capture."""

import math
from array import array
from dataclasses import dataclass

import numpy as np

from swipt_phy.chain.streams import StreamCodec
from swipt_phy.sdr.frames import DecodedStream

# A frame with this many times the median noise was hit by something else: lost samples, or a burst.
_DISTURBED_NOISE = 4.0
_HIGHEST_SNR = 1e14  # single precision's
_CLEAN_SNR = 1e6
TOLERANCE_SIGMAS = 3.0


@dataclass(frozen=True, kw_only=True, slots=True)
class Level:
    """Powers over one sub-channel, in the capture's units."""

    signal: float
    noise: float
    tolerance_db: float
    disturbed_frames: int = 0


def tolerance_db(relative_variance: float) -> float:
    return 10 * math.log10(1 + TOLERANCE_SIGMAS * math.sqrt(relative_variance))


class CapturedStream:
    def __init__(self, codec: StreamCodec, n_subcarriers: int) -> None:
        self._codec, self._n_subcarriers = codec, n_subcarriers
        self._readings = array("d")
        self.frames = self.foreign_frames = 0
        self.bits = self.bit_errors = self.block_errors = self._delivered_bytes = 0

    def add(self, stream: DecodedStream) -> None:
        self._readings.extend((stream.signal, stream.noise, stream.variance))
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

    def level(self) -> Level | None:
        """Return the mean over the undisturbed frames, or None if no signal stands out of the noise."""
        if not self.frames:
            return None
        signals, noises, variances = np.array(self._readings).reshape(-1, 3).T
        kept = noises <= max(_DISTURBED_NOISE * np.median(noises), np.median(signals) / _CLEAN_SNR)
        signal, noise = float(signals[kept].mean()), float(noises[kept].mean())
        if signal <= 0:
            return None
        return Level(
            signal=self._n_subcarriers * signal,
            noise=self._n_subcarriers * max(noise, signal / _HIGHEST_SNR),
            tolerance_db=tolerance_db(variances[kept].mean() / kept.sum()),
            disturbed_frames=int(np.count_nonzero(~kept)),
        )
