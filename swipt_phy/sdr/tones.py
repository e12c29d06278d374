"""The power of each tone in a capture, from a spectrogram.

The tones share one carrier offset, found by sliding their comb along the mean spectrum. A tone's
power is the sum over its lobe less the floor beside it, in the segments in which the tones are on.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from swipt_phy.arrays import Floats, Ints, Samples
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.sync.search import MAX_CFO_HZ
from swipt_phy.sdr.levels import Level, tolerance_db

_FINEST_ZOOM, _COARSEST_ZOOM = 32, 4  # bins to a subcarrier
_SEGMENTS_PER_BURST = 3
_LOBE = np.arange(-6, 7)
_SIDES = np.concatenate([np.arange(-24, -8), np.arange(9, 25)])
_BLACKMAN_HARRIS = (0.35875, -0.48829, 0.14128, -0.01168)
_WINDOW_BINS = 2.0  # that window's noise bandwidth
_BURST = 2.5  # times the median floor
_DYNAMIC_RANGE = 1e9  # below this lie its sidelobes, and rounding
# The DAC's rounding puts lines on every subcarrier; a set of tones this weak is only such spurs.
_LEAST_SHARE = 1e-4


@dataclass(frozen=True, kw_only=True, slots=True)
class ToneReadings:
    """One block's tones. Arrays are (n_segments, n_tones), or (n_tones,)."""

    powers: Floats
    floors: Floats  # noise in one bin
    offsets_hz: Floats
    inverted: bool


@dataclass(frozen=True, kw_only=True, slots=True)
class ToneLevels:
    levels: dict[int, Level]  # of the tones that stand out of the noise
    cfo_hz: float
    clock_offset_ppm: float | None
    inverted: bool
    warnings: list[str]


class ToneMeter:
    """`burst_samples` is how long the tones last at a time; 0 if they never stop.

    The CFO is sought about `centre_hz`, and includes it.
    """

    def __init__(
        self,
        layout: FrameLayout,
        powers_w: Floats,
        burst_samples: int,
        capture_samples: int,
        centre_hz: float,
    ) -> None:
        numerology = layout.numerology
        self._subchannels = np.flatnonzero(powers_w)
        longest = min(burst_samples // _SEGMENTS_PER_BURST or capture_samples, capture_samples)
        zoom = min(max(longest // numerology.fft_size, _COARSEST_ZOOM), _FINEST_ZOOM)
        self._size = zoom * numerology.fft_size
        self._is_blurred = 0 < burst_samples < _SEGMENTS_PER_BURST * self._size
        self._bin_hz = numerology.spacing_hz / zoom
        self._bins = zoom * layout.tone_subcarriers[self._subchannels]
        self._subchannel_bins = zoom * layout.subcarriers.shape[1]
        reach = min(math.ceil(MAX_CFO_HZ / self._bin_hz) + 1, self._size // 2)
        self._shifts = round(centre_hz / self._bin_hz) + np.arange(-reach, reach + 1)
        turns = 2 * np.pi * np.arange(self._size) / self._size
        window = np.sum([term * np.cos(order * turns) for order, term in enumerate(_BLACKMAN_HARRIS)], axis=0)
        self._window = (window / math.sqrt(self._size * (window @ window))).astype(np.float32)

    def read(self, block: Samples) -> ToneReadings | None:
        segments = block[: block.size - block.size % self._size].reshape(-1, self._size)
        if not segments.size:
            return None
        # A mean taken through the window removes DC without leaving a trace of the tones there.
        dc = np.einsum("sn,n->s", segments, self._window / self._window.sum())
        powers = np.square(np.abs(scipy.fft.fft((segments - dc[:, None]) * self._window)), dtype=np.float64)
        mean = powers.mean(axis=0)
        total = mean.sum()
        least_floor = (total + np.mean(np.abs(dc)) ** 2) / _DYNAMIC_RANGE + 1e-80
        best, most = None, _LEAST_SHARE * total
        for inverted in (False, True):
            sign = -1 if inverted else 1
            centres = sign * (self._bins + self._best_shift(mean, sign))
            lobes, floors = (
                self._around(mean, centres, _LOBE),
                self._around(mean, centres, _SIDES).mean(axis=-1),
            )
            is_clear = lobes.mean(axis=-1) > _threshold(len(segments)) * (floors + least_floor)
            if (found := lobes[is_clear].sum()) > most:
                # Only clearly more power speaks for an inversion: a symmetric comb fits both ways.
                best, most = self._readings(powers, lobes, centres, sign), 2 * found
        return best

    def _best_shift(self, mean: Floats, sign: int) -> int:
        places = sign * (self._bins + self._shifts[:, None])
        return int(self._shifts[mean[places % self._size].sum(axis=1).argmax()])

    def _around(self, powers: Floats, centres: Ints, steps: Ints) -> Floats:
        return powers[..., (centres[:, None] + steps) % self._size]

    def _readings(self, powers: Floats, lobes: Floats, centres: Ints, sign: int) -> ToneReadings:
        floors = self._around(powers, centres, _SIDES).mean(axis=-1)
        centroids = centres + lobes @ _LOBE / (lobes.sum(axis=-1) + 1e-300)
        return ToneReadings(
            powers=self._around(powers, centres, _LOBE).sum(axis=-1) - _LOBE.size * floors,
            floors=floors,
            offsets_hz=(sign * centroids - self._bins) * self._bin_hz,
            inverted=sign < 0,
        )

    def summarise(self, blocks: Sequence[ToneReadings]) -> ToneLevels | None:
        if not blocks:
            return None
        powers = np.concatenate([block.powers for block in blocks])
        floors = np.concatenate([block.floors for block in blocks])
        totals = powers.sum(axis=1)
        strong = totals[totals >= totals.max() / 4]
        # Segments in which the tones start or stop fall short by more than noise explains.
        scatter = math.sqrt(2 * _WINDOW_BINS * abs(np.median(strong)) * np.median(floors))
        is_on = totals >= 0.95 * np.median(strong) - 4 * scatter if strong.size else totals > 0
        n_segments = int(is_on.sum())
        if not n_segments:
            return None
        signals = powers[is_on].mean(axis=0)
        # The mean, but for segments that a burst hit: the median of noise powers reads low.
        is_quiet = floors[is_on] <= _BURST * np.median(floors[is_on], axis=0)
        noises = np.maximum(floors[is_on].mean(axis=0, where=is_quiet), signals.sum() / _DYNAMIC_RANGE**2)
        is_clear = signals > (_threshold(n_segments) - 1) * _LOBE.size * noises
        # A line here and there is someone else's.
        if 2 * is_clear.sum() < is_clear.size:
            return None
        variances = _WINDOW_BINS * (1 / _SIDES.size + 2 * noises / np.maximum(signals, noises)) / n_segments
        levels = {
            int(self._subchannels[i]): Level(
                signal=float(signals[i]),
                noise=float(noises[i] * self._subchannel_bins),
                tolerance_db=tolerance_db(np.pi / 2 * variances[i]),
            )
            for i in np.flatnonzero(is_clear)
        }
        offsets_hz = np.median([block.offsets_hz for block in blocks], axis=0)[is_clear]
        cfo_hz, clock_ppm = float(offsets_hz[0]), None
        if offsets_hz.size > 1:
            slope, cfo_hz = np.polyfit(
                self._bins[is_clear] * self._bin_hz, offsets_hz, 1, w=np.sqrt(signals[is_clear])
            )
            clock_ppm = float(-1e6 * slope)
        inverted = 2 * sum(block.inverted for block in blocks) > len(blocks)
        return ToneLevels(
            levels=levels,
            cfo_hz=float(cfo_hz),
            clock_offset_ppm=clock_ppm,
            inverted=inverted,
            warnings=self._warnings(cfo_hz)
            + [f"tone {k} does not stand out of the noise" for k in self._subchannels[~is_clear]],
        )

    def _warnings(self, cfo_hz: float) -> list[str]:
        on_dc = self._subchannels[np.abs(self._bins + cfo_hz / self._bin_hz) < _LOBE[-1]]
        found = [
            f"the carrier offset puts tone {k} on DC, where its power cannot be trusted; retune a little"
            for k in on_dc
        ]
        if self._is_blurred:
            found.append("the tone bursts are so short that their power reads low; use longer frames")
        return found


def _threshold(n_segments: int) -> float:
    """Return how many times the floor a lobe must average to be a tone."""
    return max(1 + 12 / math.sqrt(n_segments), 2.0)
