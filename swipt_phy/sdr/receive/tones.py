"""The power of each tone in a capture, from a spectrogram.

The tones share one carrier offset, found by sliding their comb along the mean spectrum. A tone's
power is the sum over its lobe less the floor beside it, in the segments that `segments` keeps.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from swipt_phy.base.arrays import Bools, Floats, Ints, Samples
from swipt_phy.base.units import to_db
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.receiver.preamble_search import MAX_CFO_HZ
from swipt_phy.sdr.receive import segments
from swipt_phy.sdr.receive.levels import Level, tolerance_db
from swipt_phy.sdr.receive.segments import ALIKE_BINS, LOBE, Spectrogram
from swipt_phy.sdr.tone_bins import SEGMENTS_PER_BURST, ToneBins

_LINE = 10.0  # times the floor; noise alone passes it in one bin of 22,000
_BLACKMAN_HARRIS = (0.35875, -0.48829, 0.14128, -0.01168)
_DYNAMIC_RANGE = 1e9  # below this lie that window's sidelobes, and rounding
# The DAC's rounding puts lines on every subcarrier; a set of tones this weak is only such spurs.
_LEAST_SHARE = 1e-4
_NAMED_SHARE = 1e-3  # of the strongest tone, from which other lines are warned of
_WIDER = 0.2  # bins² more than a steady tone's lobe: a spur that adds 1 dB, from a bin away


@dataclass(frozen=True, kw_only=True, slots=True)
class ToneReadings:
    """One block's tones. Arrays are (n_segments, n_tones), or (n_tones,)."""

    powers: Floats
    floors: Floats  # noise in one bin
    lines: Floats  # the power of other lines nearby
    moments: Floats  # the lobe's power times its squared distance in bins from its centre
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

    The CFO is sought about `centre_hz`, and includes it. Each of `n_mobiles` may hear only its own tones.
    """

    def __init__(
        self,
        layout: FrameLayout,
        powers_w: Floats,
        burst_samples: int,
        capture_samples: int,
        centre_hz: float,
        n_mobiles: int,
    ) -> None:
        self._subchannels, self._n_mobiles = np.flatnonzero(powers_w), n_mobiles
        bins = ToneBins(layout, self._subchannels, burst_samples, capture_samples)
        self._size = bins.size
        self._has_bursts = burst_samples > 0
        self._is_blurred = 0 < burst_samples < SEGMENTS_PER_BURST * self._size
        self._bin_hz = bins.bin_hz
        self._bins = bins.tones
        self._subchannel_bins = bins.per_subchannel
        reach = min(math.ceil(MAX_CFO_HZ / self._bin_hz) + 1, self._size // 2)
        self._shifts = round(centre_hz / self._bin_hz) + np.arange(-reach, reach + 1)
        turns = 2 * np.pi * np.arange(self._size) / self._size
        window = np.sum([term * np.cos(order * turns) for order, term in enumerate(_BLACKMAN_HARRIS)], axis=0)
        self._window = (window / math.sqrt(self._size * (window @ window))).astype(np.float32)
        # By Parseval, a steady tone's lobe has the second moment of the window's slope.
        self._moment = np.sum(np.diff(window) ** 2) / (window @ window) * (self._size / (2 * np.pi)) ** 2
        # Lines are sought as far off as the true tone would be, if a spur had been taken for it.
        self._nearby = bins.beside(4 * reach)
        self._sides = bins.sides

    def read(self, block: Samples) -> ToneReadings | None:
        pieces = block[: block.size - block.size % self._size].reshape(-1, self._size)
        if not pieces.size:
            return None
        # A mean taken through the window removes DC without leaving a trace of the tones there.
        dc = np.einsum("sn,n->s", pieces, self._window / self._window.sum())
        powers = np.square(np.abs(scipy.fft.fft((pieces - dc[:, None]) * self._window)), dtype=np.float64)
        mean = powers.mean(axis=0)
        least_floor = (mean.sum() + np.mean(np.abs(dc)) ** 2) / _DYNAMIC_RANGE + 1e-80
        # On a logarithmic scale, one strong spur does not outweigh a comb of tones.
        heights = np.log1p(mean / (np.median(mean) + least_floor))
        best, highest = None, 0.0
        for sign in (1, -1):
            combs = sign * (self._bins + self._shifts[:, None]) % self._size
            shift = int(self._shifts[heights[combs].sum(axis=1).argmax()])
            lobes, sides, _ = self._places(shift, sign)
            floors = _floors(mean[sides]) + least_floor
            levels = mean[lobes].mean(axis=-1)
            is_clear = levels > _threshold(len(pieces)) * floors
            score = np.log(levels[is_clear] / floors[is_clear]).sum()
            if mean[lobes[is_clear]].sum() > _LEAST_SHARE * mean.sum() and score > highest:
                # Only a clearly better fit speaks for an inversion: a symmetric comb fits both ways.
                best, highest = (shift, sign), score + math.log(2) * is_clear.sum()
        return self._readings(powers, *best) if best else None

    def _places(self, shift: int, sign: int) -> list[Ints]:
        """Return the bins of each tone's lobe, of its floor, and of the lines beside it."""
        parts = (self._bins[:, None] + LOBE, self._sides, self._nearby)
        return [sign * (bins + shift) % self._size for bins in parts]

    def _readings(self, powers: Floats, shift: int, sign: int) -> ToneReadings:
        lobes, sides, nearby = (powers[:, bins] for bins in self._places(shift, sign))
        floors = _floors(sides)
        mean = lobes.mean(axis=0)
        centroids = mean @ LOBE / (mean.sum(axis=-1) + 1e-300)
        lobes -= floors[..., None]
        return ToneReadings(
            powers=lobes.sum(axis=-1),
            floors=floors,
            lines=(nearby * (nearby > _LINE * floors[..., None])).sum(axis=-1),
            moments=(lobes * (LOBE - centroids[:, None]) ** 2).sum(axis=-1),
            offsets_hz=(shift + centroids) * self._bin_hz,
            inverted=sign < 0,
        )

    def summarise(self, blocks: Sequence[ToneReadings]) -> ToneLevels | None:
        if not blocks:
            return None
        powers, floors, lines, moments = (
            np.concatenate([getattr(block, name) for block in blocks])
            for name in ("powers", "floors", "lines", "moments")
        )
        n_sides, n_all_sides = self._sides.shape[1], np.unique(self._sides).size
        spectrogram = Spectrogram(powers, floors, n_sides, n_all_sides, self._subchannel_bins)
        kept, warnings = segments.choose(spectrogram, self._has_bursts)
        signals, noises, lines, moments = (
            each.mean(axis=0, where=kept) for each in (powers, floors, lines, moments)
        )
        noises, counts = np.maximum(noises, signals.sum() / _DYNAMIC_RANGE**2), kept.sum(axis=0)
        is_clear = signals > (_threshold(int(counts.min())) - 1) * LOBE.size * noises
        # A line here and there is someone else's.
        if 2 * self._n_mobiles * is_clear.sum() < is_clear.size:
            return None
        variances = ALIKE_BINS * (1 / n_sides + 2 * noises / np.maximum(signals, noises)) / counts
        levels = {
            int(self._subchannels[i]): Level(
                signal=float(signals[i]),
                noise=float(noises[i] * self._subchannel_bins),
                tolerance_db=tolerance_db(variances[i]),
            )
            for i in np.flatnonzero(is_clear)
        }
        cfo_hz, clock_ppm = self._offsets(blocks, signals, is_clear)
        # Noise in the lobe's outer bins, and a few chance peaks beside it, are no spur.
        chance = 5 * noises * np.sqrt(ALIKE_BINS * np.sum(LOBE**4) / counts)
        is_wide = moments > (self._moment + _WIDER) * signals + chance
        has_lines = lines > _NAMED_SHARE * signals.max() + 6 * _LINE * noises / np.sqrt(counts) + 3 * noises
        is_unsteady = segments.unsteady(spectrogram, kept)
        if self._is_blurred:
            warnings = [
                "the tone bursts are so short that their power reads low; raise waveform.frame_symbols"
            ]
        else:
            warnings += self._on_lines(lines, signals, is_clear & has_lines, len(levels) == 1)
            warnings += [
                f"tone {k} is not one steady spectral line, as with a spur on top of it, gain ripple or "
                "phase noise; its power and SNR cannot be trusted"
                for k in self._subchannels[is_clear & (is_wide | is_unsteady)]
            ]
        warnings += [
            f"tone {k} arrives on or beside DC, where its power cannot be trusted; "
            "tune the receiver a little off the carrier, and pass --offset-hz"
            for k in self._subchannels[np.abs(self._bins + cfo_hz / self._bin_hz) < LOBE[-1]]
        ]
        warnings += [f"tone {k} does not stand out of the noise" for k in self._subchannels[~is_clear]]
        return ToneLevels(
            levels=levels,
            cfo_hz=cfo_hz,
            clock_offset_ppm=clock_ppm,
            inverted=2 * sum(block.inverted for block in blocks) > len(blocks),
            warnings=warnings,
        )

    def _offsets(
        self, blocks: Sequence[ToneReadings], signals: Floats, is_clear: Bools
    ) -> tuple[float, float | None]:
        """Return the CFO in hertz and, from two tones on, the clock offset in ppm."""
        offsets_hz = np.median([block.offsets_hz for block in blocks], axis=0)[is_clear]
        if offsets_hz.size == 1:
            return float(offsets_hz[0]), None
        slope, cfo_hz = np.polyfit(
            self._bins[is_clear] * self._bin_hz, offsets_hz, 1, w=np.sqrt(signals[is_clear])
        )
        return float(cfo_hz), float(-1e6 * slope)

    def _on_lines(self, lines: Floats, signals: Floats, is_named: Bools, is_lone: bool) -> list[str]:
        if not is_named.any():
            return []
        listed = ", ".join(
            f"tone {self._subchannels[i]} ({to_db(lines[i] / signals[i]):+z.1f} dBc)"
            for i in np.flatnonzero(is_named)
        )
        doubt = "; the strongest line was taken for the tone, and may itself be a spur" * is_lone
        return [f"spurs or phase-noise skirts lie beside {listed}, and the SNR leaves them out{doubt}"]


def _floors(sides: Floats) -> Floats:
    """Return the mean along the last axis, without the lines that stand out of its median."""
    middle = sides.shape[-1] // 2
    is_noise = sides <= _LINE / math.log(2) * np.partition(sides, middle)[..., middle, None]
    return np.asarray((sides * is_noise).sum(axis=-1) / is_noise.sum(axis=-1))


def _threshold(n_segments: int) -> float:
    """Return how many times the floor a lobe must average to be a tone."""
    return max(1 + 12 / math.sqrt(n_segments), 2.0)
