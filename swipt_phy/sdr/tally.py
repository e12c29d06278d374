"""Sums over the frames of a capture, and which frames a stream's SNR and gain are taken from."""

import math
from array import array
from dataclasses import dataclass

import numpy as np

from swipt_phy.arrays import Floats
from swipt_phy.chain.streams import StreamCodec
from swipt_phy.sdr.frames import DecodedStream

_BEST_FRAMES = 0.95  # the quantile of SNR that stands for an undisturbed frame; the very best is luck
_DISTURBED = 2.0  # a frame with this many times less SNR was hit by something
_UNEVEN = 1.2  # a mean SNR this far below an undisturbed frame's is worth a warning: 0.8 dB
_SAME_GAIN = 1.07  # 0.3 dB
_CHANCE_SIGMAS = 6.0  # allowed beside each of these, so that no frame of a long capture passes by chance
_CLEAN_SNR = 1e5  # above this the SNR is set by rounding and resampling, and varies with the timing
_HIGHEST_SNR = 1e14  # single precision's
_FAINTEST = 6.0  # a signal summed over a frame's readings, over the noise; less may be noise alone
TOLERANCE_SIGMAS = 3.0


@dataclass(frozen=True, kw_only=True, slots=True)
class Level:
    """Powers over one sub-channel, in the capture's units."""

    signal: float
    noise: float
    tolerance_db: float
    evm: float | None = None
    noisy_frames: int = 0  # left out, though no fault was found in them
    gain_range_db: float = 0.0  # where the gain changes between frames
    snr_range_db: float = 0.0  # where the frames that are kept differ by more than chance


def tolerance_db(relative_variance: float) -> float:
    return 10 * math.log10(1 + TOLERANCE_SIGMAS * math.sqrt(relative_variance))


class CapturedStream:
    def __init__(self, codec: StreamCodec, n_subcarriers: int) -> None:
        self._codec, self._n_subcarriers = codec, n_subcarriers
        self._readings = array("d")
        self.frames = self.foreign_frames = 0
        self.bits = self.bit_errors = self.block_errors = self._delivered_bytes = 0

    def add(self, stream: DecodedStream, is_disturbed: bool) -> None:
        self._readings.extend((*stream.reading, is_disturbed))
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
        """Return the mean over the undisturbed frames, or None if no signal stands out of the noise.

        If every frame holds a burst, a step or a gap, their unspoilt symbols have to do.
        """
        if not self.frames:
            return None
        readings = np.array(self._readings).reshape(self.frames, -1)
        if not readings[:, -1].all():
            readings = readings[readings[:, -1] == 0]
        signals, noises, errors, variances, cells, _ = readings.T
        noises = np.maximum(noises, signals / _HIGHEST_SNR + 1e-300)
        snrs = np.minimum(signals / noises, _CLEAN_SNR)
        best = _quantile_at(snrs, _BEST_FRAMES)
        if snrs[best] * cells[best] < _FAINTEST:
            return None
        # An undisturbed frame's SNR is at least this, and the others' could be this much higher.
        undisturbed = snrs[best] / (1 + TOLERANCE_SIGMAS * math.sqrt(variances[best]))
        is_quiet = snrs * (1 + TOLERANCE_SIGMAS * np.sqrt(variances)) * _DISTURBED >= undisturbed
        is_quiet |= snrs[best] - snrs < _CHANCE_SIGMAS * np.sqrt(4 * snrs[best] / cells)

        usual = signals[is_quiet][_quantile_at(signals[is_quiet], 0.5)]
        scatter = _CHANCE_SIGMAS * np.sqrt(4 * abs(usual) * noises / cells)
        kept = is_quiet & (np.abs(signals - usual) <= (_SAME_GAIN - 1) * usual + scatter)
        signal, noise = float(signals[kept].mean()), float(noises[kept].mean())
        if signal <= 0:
            return None
        return Level(
            signal=self._n_subcarriers * signal,
            noise=self._n_subcarriers * noise,
            tolerance_db=tolerance_db(variances[kept].mean() / kept.sum()),
            evm=math.sqrt(errors[kept].mean()),
            noisy_frames=int(np.count_nonzero(~is_quiet)),
            gain_range_db=_range_db(signals[is_quiet]) if (kept != is_quiet).any() else 0.0,
            snr_range_db=_range_db(snrs[kept]) if _UNEVEN * signal / noise < undisturbed else 0.0,
        )


def _quantile_at(values: Floats, share: float) -> int:
    """Return the index of the lowest value that is not below this share of them."""
    return int(np.argsort(values, kind="stable")[math.ceil(share * (values.size - 1))])


def _range_db(powers: Floats) -> float:
    return 10 * math.log10(powers.max() / max(powers.min(), powers.max() / _HIGHEST_SNR))
