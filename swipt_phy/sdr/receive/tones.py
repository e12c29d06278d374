"""The power of each tone in a capture, from a spectrogram.

The tones share one carrier offset, found by sliding their comb along the mean spectrum. A tone's
power is the sum over its lobe less the floor beside it, in the segments that `segments` keeps.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from swipt_phy.base.arrays import Bools, Floats, Ints, Samples
from swipt_phy.base.notices import Notice
from swipt_phy.base.units import to_db
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.receiver.preamble_search import MAX_CFO_HZ
from swipt_phy.sdr.receive import segments
from swipt_phy.sdr.receive.levels import Level, tolerance_db
from swipt_phy.sdr.receive.segments import BINS_PER_READING, LOBE, Spectrogram
from swipt_phy.sdr.tone_bins import SEGMENTS_PER_BURST, ToneBins

_LINE_THRESHOLD = 10.0  # times the floor; noise alone passes it in one bin of 22,000
_BLACKMAN_HARRIS = (0.35875, -0.48829, 0.14128, -0.01168)
_DYNAMIC_RANGE = 1e9  # below this lie that window's sidelobes, and rounding
# The DAC's rounding puts lines on every subcarrier; a set of tones this weak is only such spurs.
_LEAST_SHARE = 1e-4
_SILENT_FLOOR = 1e-80  # keeps a silent block from dividing by zero
_TINY = 1e-300  # likewise an empty lobe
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
    warnings: list[Notice]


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
        """`powers_w` are the tones' planned powers, by sub-channel; only whether they are zero matters."""
        self._subchannels = np.flatnonzero(powers_w)
        self._n_mobiles = n_mobiles
        bins = ToneBins(layout, self._subchannels, burst_samples, capture_samples)
        self._fft_size = bins.size
        self._has_bursts = burst_samples > 0
        self._is_blurred = 0 < burst_samples < SEGMENTS_PER_BURST * self._fft_size
        self._bin_hz = bins.bin_hz
        self._bins = bins.tones
        self._subchannel_bins = bins.per_subchannel
        max_cfo_bins = min(math.ceil(MAX_CFO_HZ / self._bin_hz) + 1, self._fft_size // 2)
        self._shifts = round(centre_hz / self._bin_hz) + np.arange(-max_cfo_bins, max_cfo_bins + 1)
        window = _blackman_harris(self._fft_size)
        # Scaled so that the bins' powers add up to the samples' mean power.
        self._window = (window / math.sqrt(self._fft_size * (window @ window))).astype(np.float32)
        # By Parseval, a steady tone's lobe has the second moment of the window's slope.
        self._steady_moment = (
            np.sum(np.diff(window) ** 2) / (window @ window) * (self._fft_size / (2 * np.pi)) ** 2
        )
        # Lines are sought as far off as the true tone would be, if a spur had been taken for it.
        self._nearby = bins.beside(4 * max_cfo_bins)
        self._sides = bins.sides

    def read(self, block: Samples) -> ToneReadings | None:
        """Return the tones in each segment of a block, or None if they are not there."""
        pieces = block[: block.size - block.size % self._fft_size].reshape(-1, self._fft_size)
        if not pieces.size:
            return None
        # A mean taken through the window removes DC without leaving a trace of the tones there.
        dc = np.einsum("sn,n->s", pieces, self._window / self._window.sum())
        powers = np.square(np.abs(scipy.fft.fft((pieces - dc[:, None]) * self._window)), dtype=np.float64)
        spectrum = powers.mean(axis=0)
        least_floor = (spectrum.sum() + np.mean(np.abs(dc)) ** 2) / _DYNAMIC_RANGE + _SILENT_FLOOR
        comb = self._find_comb(spectrum, least_floor, len(pieces))
        return self._readings(powers, *comb) if comb else None

    def _find_comb(self, spectrum: Floats, least_floor: float, n_segments: int) -> tuple[int, int] | None:
        """Return the tones' shift in bins, and their sign, −1 if inverted; None without tones."""
        # On a logarithmic scale, one strong spur does not outweigh a comb of tones.
        heights = np.log1p(spectrum / (np.median(spectrum) + least_floor))
        best = None
        score_to_beat = 0.0
        for sign in (1, -1):
            combs = sign * (self._bins + self._shifts[:, None]) % self._fft_size
            shift = int(self._shifts[heights[combs].sum(axis=1).argmax()])
            lobes, sides, _ = self._bins_at(shift, sign)
            floors = _floors(spectrum[sides]) + least_floor
            levels = spectrum[lobes].mean(axis=-1)
            is_clear = levels > _detection_threshold(n_segments) * floors
            score = np.log(levels[is_clear] / floors[is_clear]).sum()
            if spectrum[lobes[is_clear]].sum() > _LEAST_SHARE * spectrum.sum() and score > score_to_beat:
                best = (shift, sign)
                # A symmetric comb fits both ways, so an inversion must fit 3 dB better on each tone.
                score_to_beat = score + math.log(2) * is_clear.sum()
        return best

    def _bins_at(self, shift: int, sign: int) -> list[Ints]:
        """Return the bins of each tone's lobe, of its floor, and of the lines beside it."""
        parts = (self._bins[:, None] + LOBE, self._sides, self._nearby)
        return [sign * (bins + shift) % self._fft_size for bins in parts]

    def _readings(self, powers: Floats, shift: int, sign: int) -> ToneReadings:
        lobes, sides, nearby = (powers[:, bins] for bins in self._bins_at(shift, sign))
        floors = _floors(sides)
        mean = lobes.mean(axis=0)
        centroids = mean @ LOBE / (mean.sum(axis=-1) + _TINY)
        lobes -= floors[..., None]
        return ToneReadings(
            powers=lobes.sum(axis=-1),
            floors=floors,
            lines=(nearby * (nearby > _LINE_THRESHOLD * floors[..., None])).sum(axis=-1),
            moments=(lobes * (LOBE - centroids[:, None]) ** 2).sum(axis=-1),
            offsets_hz=(shift + centroids) * self._bin_hz,
            inverted=sign < 0,
        )

    def summarise(self, blocks: Sequence[ToneReadings]) -> ToneLevels | None:
        """Average the blocks' readings; None if too few tones stand out of the noise.

        With a tone's power S, and its floor N from n bins, the SNR from M segments has the relative variance
        B (1 / n + 2 N / S) / M, where B bins are worth one reading.
        """
        if not blocks:
            return None
        n_sides = self._sides.shape[1]
        spectrogram = Spectrogram(
            powers=np.concatenate([block.powers for block in blocks]),
            floors=np.concatenate([block.floors for block in blocks]),
            n_sides=n_sides,
            n_all_sides=np.unique(self._sides).size,
            subchannel_bins=self._subchannel_bins,
        )
        is_kept, warnings = segments.choose(spectrogram, self._has_bursts)
        n_segments = is_kept.sum(axis=0)
        signals = spectrogram.powers.mean(axis=0, where=is_kept)
        noises = np.maximum(spectrogram.floors.mean(axis=0, where=is_kept), signals.sum() / _DYNAMIC_RANGE**2)
        is_clear = signals > (_detection_threshold(int(n_segments.min())) - 1) * LOBE.size * noises
        # With fewer than half of one mobile's share of the tones, the lines are someone else's.
        if 2 * self._n_mobiles * is_clear.sum() < is_clear.size:
            return None
        variances = BINS_PER_READING * (1 / n_sides + 2 * noises / np.maximum(signals, noises)) / n_segments
        levels = {
            int(self._subchannels[tone]): Level(
                signal=float(signals[tone]),
                noise=float(noises[tone] * self._subchannel_bins),
                tolerance_db=tolerance_db(variances[tone]),
            )
            for tone in np.flatnonzero(is_clear)
        }
        cfo_hz, clock_offset_ppm = self._offsets(blocks, signals, is_clear)
        if self._is_blurred:
            warnings = [
                Notice(
                    "the tone bursts are so short that their power reads low; raise waveform.frame_symbols",
                    code="short-tone-bursts",
                )
            ]
        else:
            warnings += self._spur_warnings(blocks, is_kept, signals, noises, is_clear)
            is_wide = self._is_wide(blocks, is_kept, signals, noises)
            warnings += self._unsteady_warnings(
                is_clear & (is_wide | segments.unsteady(spectrogram, is_kept))
            )
        warnings += self._unmeasured_warnings(cfo_hz, is_clear)
        return ToneLevels(
            levels=levels,
            cfo_hz=cfo_hz,
            clock_offset_ppm=clock_offset_ppm,
            inverted=2 * sum(block.inverted for block in blocks) > len(blocks),
            warnings=warnings,
        )

    def _offsets(
        self, blocks: Sequence[ToneReadings], signals: Floats, is_clear: Bools
    ) -> tuple[float, float | None]:
        """Return the CFO in hertz and, from two tones on, the clock offset ε in ppm.

        A tone sent at f arrives CFO − ε f off its place, which is fitted by weighted least squares.
        """
        offsets_hz = np.median([block.offsets_hz for block in blocks], axis=0)[is_clear]
        if offsets_hz.size == 1:
            return float(offsets_hz[0]), None
        slope, cfo_hz = np.polyfit(
            self._bins[is_clear] * self._bin_hz, offsets_hz, 1, w=np.sqrt(signals[is_clear])
        )
        return float(cfo_hz), float(-1e6 * slope)

    def _is_wide(
        self, blocks: Sequence[ToneReadings], is_kept: Bools, signals: Floats, noises: Floats
    ) -> Bools:
        """Return whether each lobe's second moment exceeds a steady tone's, by five standard deviations."""
        moments = np.concatenate([block.moments for block in blocks]).mean(axis=0, where=is_kept)
        by_chance = 5 * noises * np.sqrt(BINS_PER_READING * np.sum(LOBE**4) / is_kept.sum(axis=0))
        return np.asarray(moments > (self._steady_moment + _WIDER) * signals + by_chance)

    def _spur_warnings(
        self, blocks: Sequence[ToneReadings], is_kept: Bools, signals: Floats, noises: Floats, is_clear: Bools
    ) -> Iterator[Notice]:
        """Name the tones beside which other lines hold more power than a few chance peaks of the noise."""
        lines = np.concatenate([block.lines for block in blocks]).mean(axis=0, where=is_kept)
        chance_peaks = 6 * _LINE_THRESHOLD * noises / np.sqrt(is_kept.sum(axis=0))
        has_spurs = is_clear & (lines > _NAMED_SHARE * signals.max() + chance_peaks + 3 * noises)
        if not has_spurs.any():
            return
        listed = ", ".join(
            f"tone {self._subchannels[tone]} ({to_db(lines[tone] / signals[tone]):+z.1f} dBc)"
            for tone in np.flatnonzero(has_spurs)
        )
        text = f"spurs or phase-noise skirts lie beside {listed}, and the SNR leaves them out"
        if is_clear.sum() == 1:
            text += "; the strongest line was taken for the tone, and may itself be a spur"
        yield Notice(text, code="spurs-beside-tone")

    def _unsteady_warnings(self, is_unsteady: Bools) -> Iterator[Notice]:
        for subchannel in self._subchannels[is_unsteady]:
            yield Notice(
                f"tone {subchannel} is not one steady spectral line, as with a spur on top of it, gain "
                "ripple or phase noise; its power and SNR cannot be trusted",
                code="unsteady-tone",
            )

    def _unmeasured_warnings(self, cfo_hz: float, is_clear: Bools) -> Iterator[Notice]:
        is_at_dc = np.abs(self._bins + cfo_hz / self._bin_hz) < LOBE[-1]
        for subchannel in self._subchannels[is_at_dc]:
            yield Notice(
                f"tone {subchannel} arrives on or beside DC, where its power cannot be trusted; "
                "tune the receiver a little off the carrier, and pass --offset-hz",
                code="tone-at-dc",
            )
        for subchannel in self._subchannels[~is_clear]:
            yield Notice(f"tone {subchannel} does not stand out of the noise", code="tone-in-noise")


def _blackman_harris(size: int) -> Floats:
    """Return the periodic four-term window."""
    angles = 2 * np.pi * np.arange(size) / size
    terms = [weight * np.cos(order * angles) for order, weight in enumerate(_BLACKMAN_HARRIS)]
    return np.asarray(np.sum(terms, axis=0))


def _floors(sides: Floats) -> Floats:
    """Return the mean along the last axis, without the lines that stand out of it.

    A bin's noise power is exponential, so its mean is its median over ln 2.
    """
    middle = sides.shape[-1] // 2
    is_noise = sides <= _LINE_THRESHOLD / math.log(2) * np.partition(sides, middle)[..., middle, None]
    return np.asarray((sides * is_noise).sum(axis=-1) / is_noise.sum(axis=-1))


def _detection_threshold(n_segments: int) -> float:
    """Return how many times the floor a lobe must average to be a tone.

    A bin's noise, averaged over M segments, has the standard deviation floor / √M. A tone must stand 12 of
    those above the floor, and at least 3 dB.
    """
    return max(1 + 12 / math.sqrt(n_segments), 2.0)
