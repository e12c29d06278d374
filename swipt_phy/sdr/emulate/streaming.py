"""Two ways to cut a stream of samples into grids, which the stages take, and to join the grids again."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from swipt_phy.base.arrays import Floats, Samples
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.fft import transform
from swipt_phy.dsp.ofdm import raised_cosine
from swipt_phy.dsp.sampling import add_sampled

# From the channels' grids to one: (..., n_rows, size) -> (n_rows, size).
Process = Callable[[Samples], Samples]

_MARGINS_A_ROW = 8
_SAME_INSTANT = 1e-5  # samples


@dataclass(frozen=True, kw_only=True)
class Slots:
    """An export, symbol by symbol, so that each subcarrier can get any gain without ISI.

    A slot is a burst of tones, which counts as one long symbol, and then a frame.
    """

    fft_size: int
    symbol_samples: int
    burst_samples: int
    frame_samples: int
    ramp_samples: int

    @property
    def n_samples(self) -> int:
        return self.burst_samples + self.frame_samples

    def holds(self, slot: Samples) -> bool:
        """Say whether these are cyclic symbols in their places, or the silence that may end a file."""
        if slot.shape[-1] < self.n_samples:
            return not slot.any()
        half, size = self.ramp_samples // 2, self.fft_size
        return all(
            np.array_equal(rows[..., half : -half - size], rows[..., half + size : rows.shape[-1] - half])
            for rows in self._parts(slot)
        )

    def stream(self, slots: Iterable[Samples], on_burst: Process, on_frame: Process) -> Iterator[Samples]:
        ramp, half, size = self.ramp_samples, self.ramp_samples // 2, self.fft_size
        rise, fading, early = raised_cosine(ramp).astype(np.float32), np.zeros(ramp, np.complex64), half
        silence = np.zeros(0, np.complex64)
        for slot in slots:
            if slot.shape[-1] < self.n_samples:
                silence = np.zeros(slot.shape[-1], np.complex64)
                break
            for rows, process in zip(self._parts(slot), (on_burst, on_frame), strict=True):
                if not (length := rows.shape[-1]):
                    continue
                # The last period before the ramp. What is made of it begins half a ramp before the symbol.
                last = rows[..., length - half - size : length - half]
                grids = transform(last.reshape(-1, size), inverse=False).reshape(last.shape)
                periods = transform(process(grids), inverse=True)
                symbols = periods.take(np.arange(-length, 0) % size, axis=1)
                tails = periods[:, :ramp] * rise[::-1]
                symbols[:, :ramp] *= rise
                symbols[0, :ramp] += fading
                symbols[1:, :ramp] += tails[:-1]
                yield symbols.ravel()[early:]
                fading, early = tails[-1], 0
        if half + silence.size:
            yield np.concatenate([fading[:half], silence])

    def _parts(self, slot: Samples) -> tuple[Samples, Samples]:
        frame = slot[..., self.burst_samples :].reshape(*slot.shape[:-1], -1, self.symbol_samples)
        return slot[..., None, : self.burst_samples], frame


@dataclass(frozen=True)
class Overlaps:
    """Any signal, by overlap-save. A response may last half the margin, to either side."""

    margin: int

    @property
    def size(self) -> int:
        return _MARGINS_A_ROW * self.margin

    @property
    def cycles_per_sample(self) -> Floats:
        return np.asarray(np.fft.fftfreq(self.size), np.float64)

    def stream(
        self, blocks: Iterable[Samples], process: Process, clock_offset_ppm: float = 0.0, tail: int = 0
    ) -> Iterator[Samples]:
        """Yield the processed signal and `tail` samples more, as a clock this much faster samples it."""
        margin, rate, first = self.margin, 1 + clock_offset_ppm * 1e-6, 0
        delay = np.exp(-2j * np.pi * margin * self.cycles_per_sample).astype(np.complex64)
        for grid, count in self._grids(blocks, tail):
            if clock_offset_ppm:
                begin, end = (math.ceil(time * rate - _SAME_INSTANT) for time in (first, first + count))
                samples = np.zeros(end - begin, np.complex64)
                # A negative prefix leaves out the start of each row, where the delay has put both margins.
                add_sampled(
                    process(grid) * delay, -2 * margin, min(first * rate - begin, 0), 1 / rate, samples
                )
            else:
                samples = transform(process(grid), inverse=True)[:, margin:-margin].flatten()[:count]
            first += count
            if samples.size:
                yield samples

    def _grids(self, blocks: Iterable[Samples], tail: int) -> Iterator[tuple[Samples, int]]:
        """Yield grids, each with the count of the stream's samples that lie within its margins."""
        margin, hop = self.margin, self.size - 2 * self.margin
        # A row is taken as periodic. Fading its ends keeps their jump from ringing through it.
        rise, held = raised_cosine(margin // 2).astype(np.float32), np.zeros(margin, np.complex64)
        for block in chain(blocks, [None]):
            if block is None:
                count = held.shape[-1] - margin + tail
                block = np.zeros((*held.shape[:-1], tail + -count % hop + margin), np.complex64)
            else:
                count = (held.shape[-1] + block.shape[-1] - 2 * margin) // hop * hop
            held = np.concatenate([np.broadcast_to(held, (*block.shape[:-1], held.shape[-1])), block], -1)
            if count > 0:
                rows = np.lib.stride_tricks.sliding_window_view(held, self.size, -1)[..., ::hop, :].copy()
                rows[..., : rise.size] *= rise
                rows[..., -rise.size :] *= rise[::-1]
                yield ofdm.demodulate(rows.reshape(*rows.shape[:-2], -1), self.size, 0), count
                held = held[..., count:]
