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

_MARGINS_PER_ROW = 8
_SAME_INSTANT = 1e-5  # samples; times this close are one, whatever the rounding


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
        half = self.ramp_samples // 2
        size = self.fft_size
        # Clear of the ramps, each sample equals the one an FFT period later.
        return all(
            np.array_equal(rows[..., half : -half - size], rows[..., half + size : rows.shape[-1] - half])
            for rows in self._parts(slot)
        )

    def stream(self, slots: Iterable[Samples], on_burst: Process, on_frame: Process) -> Iterator[Samples]:
        """Process each symbol on its subcarriers, and shape and join the symbols again as the export did."""
        ramp = self.ramp_samples
        half = ramp // 2
        size = self.fft_size
        rise = raised_cosine(ramp).astype(np.float32)
        last_tail = np.zeros(ramp, np.complex64)  # the falling ramp of the symbol before
        n_skipped = half  # the first ramp begins before the recording does
        silence = np.zeros(0, np.complex64)
        for slot in slots:
            if slot.shape[-1] < self.n_samples:
                silence = np.zeros(slot.shape[-1], np.complex64)
                break
            for rows, process in zip(self._parts(slot), (on_burst, on_frame), strict=True):
                length = rows.shape[-1]
                if not length:
                    continue
                # The last period before the ramp. What is made of it begins half a ramp before the symbol.
                last = rows[..., length - half - size : length - half]
                grids = transform(last.reshape(-1, size), inverse=False).reshape(last.shape)
                periods = transform(process(grids), inverse=True)
                symbols = periods.take(np.arange(-length, 0) % size, axis=1)
                tails = periods[:, :ramp] * rise[::-1]
                symbols[:, :ramp] *= rise
                symbols[0, :ramp] += last_tail
                symbols[1:, :ramp] += tails[:-1]
                yield symbols.ravel()[n_skipped:]
                last_tail = tails[-1]
                n_skipped = 0
        if half + silence.size:
            yield np.concatenate([last_tail[:half], silence])

    def _parts(self, slot: Samples) -> tuple[Samples, Samples]:
        """Return the burst as one row, and the frame with a row for each symbol."""
        frame = slot[..., self.burst_samples :].reshape(*slot.shape[:-1], -1, self.symbol_samples)
        return slot[..., None, : self.burst_samples], frame


@dataclass(frozen=True)
class Overlaps:
    """Any signal, by overlap-save. A response may last half the margin, to either side.

    Each row of `size` samples is transformed, and only its middle, between two margins, is kept.
    """

    margin: int

    @property
    def size(self) -> int:
        return _MARGINS_PER_ROW * self.margin

    @property
    def cycles_per_sample(self) -> Floats:
        return np.asarray(np.fft.fftfreq(self.size), np.float64)

    def stream(
        self, blocks: Iterable[Samples], process: Process, clock_offset_ppm: float = 0.0, tail: int = 0
    ) -> Iterator[Samples]:
        """Yield the processed signal and `tail` samples more, as a clock this much faster samples it."""
        margin = self.margin
        rate = 1 + clock_offset_ppm * 1e-6
        first = 0  # the stream's sample at which this grid's output begins
        delay = np.exp(-2j * np.pi * margin * self.cycles_per_sample).astype(np.complex64)
        for grid, count in self._grids(blocks, tail):
            if clock_offset_ppm:
                begin = math.ceil(first * rate - _SAME_INSTANT)
                end = math.ceil((first + count) * rate - _SAME_INSTANT)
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
        margin = self.margin
        hop = self.size - 2 * margin
        # A row is taken as periodic. Fading its ends keeps their jump from ringing through it.
        rise = raised_cosine(margin // 2).astype(np.float32)
        pending = np.zeros(margin, np.complex64)
        for block in chain(blocks, [None]):
            if block is None:  # the end: zeros for the tail, up to a whole hop, and for the last margin
                count = pending.shape[-1] - margin + tail
                block = np.zeros((*pending.shape[:-1], tail + -count % hop + margin), np.complex64)
            else:
                count = (pending.shape[-1] + block.shape[-1] - 2 * margin) // hop * hop
            # The zeros that lead the stream are repeated for each channel.
            pending = np.broadcast_to(pending, (*block.shape[:-1], pending.shape[-1]))
            pending = np.concatenate([pending, block], axis=-1)
            if count > 0:
                rows = np.lib.stride_tricks.sliding_window_view(pending, self.size, -1)[..., ::hop, :].copy()
                rows[..., : rise.size] *= rise
                rows[..., -rise.size :] *= rise[::-1]
                yield ofdm.demodulate(rows.reshape(*rows.shape[:-2], -1), self.size, 0), count
                pending = pending[..., count:]
