"""Two ways to cut a stream of samples into grids, which the stages take, and to join the grids again."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Floats, Samples
from swipt_phy.base.notices import Notice
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.fft import transform
from swipt_phy.dsp.ofdm import raised_cosine
from swipt_phy.dsp.sampling import add_sampled
from swipt_phy.sdr.emulate.steps import Step

# From the channels' grids to one: (..., n_rows, size) -> (n_rows, size).
Process = Callable[[Samples], Samples]

_MARGINS_PER_ROW = 8
_SAME_INSTANT = 1e-5  # samples; times this close are one, whatever the rounding

SYMBOLS_ALTERED = Notice(
    "the samples are no longer the export's OFDM symbols, so the channel acts on them as a "
    "filter and not symbol by symbol, which may add ISI",
    code="symbols-altered",
)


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
            for rows in self.parts(slot)
        )

    def parts(self, slot: Samples) -> tuple[Samples, Samples]:
        """Return the burst as one row, and the frame with a row for each symbol."""
        frame = slot[..., self.burst_samples :].reshape(*slot.shape[:-1], -1, self.symbol_samples)
        return slot[..., None, : self.burst_samples], frame


class SymbolBySymbol(Step):
    """Processes each symbol on its subcarriers, and shapes and joins the symbols again as the export did.

    Each block is a whole slot, or the shorter silence that ends an export. Neighbouring symbols cross-fade
    over a ramp that is centred on their boundary, so the output lags the input by half a ramp.
    """

    def __init__(self, slots: Slots, on_burst: Process, on_frame: Process) -> None:
        self._slots = slots
        self._processes = (on_burst, on_frame)
        self._half_ramp = slots.ramp_samples // 2
        self._rise = raised_cosine(slots.ramp_samples).astype(np.float32)
        self._last_fall: Samples | None = None  # the ramp of the symbol before; None after silence

    def process(self, block: Samples) -> Iterator[Samples]:
        if block.shape[-1] < self._slots.n_samples:
            yield np.concatenate([self._fade_out(), np.zeros(block.shape[-1], np.complex64)])
            return
        for rows, process in zip(self._slots.parts(block), self._processes, strict=True):
            symbol_samples = rows.shape[-1]
            if symbol_samples:
                periods = transform(process(self._grids(rows)), inverse=True)
                yield self._joined(periods, symbol_samples)

    def finish(self) -> Iterator[Samples]:
        fade_out = self._fade_out()
        if fade_out.size:
            yield fade_out

    def _grids(self, rows: Samples) -> Samples:
        """Transform each symbol's last period before its falling ramp. -> (..., n_symbols, fft_size)."""
        fft_size = self._slots.fft_size
        fall_start = rows.shape[-1] - self._half_ramp
        periods = rows[..., fall_start - fft_size : fall_start]
        return transform(periods.reshape(-1, fft_size), inverse=False).reshape(periods.shape)

    def _joined(self, periods: Samples, symbol_samples: int) -> Samples:
        """Extend each period cyclically: back to the start of its rise, and on through its fall."""
        ramp = self._slots.ramp_samples
        fft_size = self._slots.fft_size
        symbols = np.empty((len(periods), symbol_samples), np.complex64)
        n_whole_periods, n_leading = divmod(symbol_samples, fft_size)
        symbols[:, :n_leading] = periods[:, fft_size - n_leading :]
        symbols[:, n_leading:].reshape(len(periods), n_whole_periods, fft_size)[...] = periods[:, None]
        falls = periods[:, :ramp] * self._rise[::-1]
        symbols[:, :ramp] *= self._rise
        symbols[1:, :ramp] += falls[:-1]
        if self._last_fall is None:
            n_early = self._half_ramp  # the first rise begins before the recording does
        else:
            n_early = 0
            symbols[0, :ramp] += self._last_fall
        self._last_fall = falls[-1]
        return symbols.ravel()[n_early:]

    def _fade_out(self) -> Samples:
        """Return the half ramp by which the output lags, and begin anew."""
        last_fall = self._last_fall
        self._last_fall = None
        return np.zeros(0, np.complex64) if last_fall is None else last_fall[: self._half_ramp]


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
    def hop(self) -> int:
        """The samples that are kept of each row."""
        return self.size - 2 * self.margin

    @property
    def cycles_per_sample(self) -> Floats:
        return np.asarray(np.fft.fftfreq(self.size), np.float64)


class OverlapSave(Step):
    """Gives the processed signal and `tail` samples more, as a clock this much faster samples it."""

    def __init__(
        self, overlaps: Overlaps, process: Process, clock_offset_ppm: float = 0.0, tail: int = 0
    ) -> None:
        self._overlaps = overlaps
        self._process = process
        self._rate_ratio = 1 + clock_offset_ppm * 1e-6  # output samples for each of the input's
        self._tail = tail
        margin = overlaps.margin
        self._rise = raised_cosine(margin // 2).astype(np.float32)
        self._margin_delay = np.exp(-2j * np.pi * margin * overlaps.cycles_per_sample).astype(np.complex64)
        self._pending = np.zeros(margin, np.complex64)  # a margin of the past, then the input not yet done
        self._n_done = 0  # input samples whose output has been given

    def process(self, block: Samples) -> Iterator[Samples]:
        self._append(block)
        n_between_margins = self._pending.shape[-1] - 2 * self._overlaps.margin
        n_rows = n_between_margins // self._overlaps.hop
        yield from self._advance(n_rows * self._overlaps.hop)

    def finish(self) -> Iterator[Samples]:
        margin = self._overlaps.margin
        n_left = self._pending.shape[-1] - margin + self._tail
        n_to_whole_row = -n_left % self._overlaps.hop
        n_zeros = self._tail + n_to_whole_row + margin
        self._append(np.zeros((*self._pending.shape[:-1], n_zeros), np.complex64))
        yield from self._advance(n_left)

    def _append(self, block: Samples) -> None:
        # The zeros that lead the stream are repeated for each channel.
        pending = np.broadcast_to(self._pending, (*block.shape[:-1], self._pending.shape[-1]))
        self._pending = np.concatenate([pending, block], axis=-1)

    def _advance(self, count: int) -> Iterator[Samples]:
        """Yield the output of the next `count` input samples."""
        if count <= 0:
            return
        grid = self._process(self._pending_grids())
        if self._rate_ratio == 1:
            margin = self._overlaps.margin
            samples = transform(grid, inverse=True)[:, margin:-margin].flatten()[:count]
        else:
            samples = self._resampled(grid, count)
        self._pending = self._pending[..., count:]
        self._n_done += count
        if samples.size:
            yield samples

    def _pending_grids(self) -> Samples:
        """Transform every whole row that is pending. -> (..., n_rows, size)."""
        size = self._overlaps.size
        windows = np.lib.stride_tricks.sliding_window_view(self._pending, size, -1)
        rows = windows[..., :: self._overlaps.hop, :].copy()
        # A row is taken as periodic. Fading its ends keeps their jump from ringing through it.
        rows[..., : self._rise.size] *= self._rise
        rows[..., -self._rise.size :] *= self._rise[::-1]
        return ofdm.demodulate(rows.reshape(*rows.shape[:-2], -1), size, 0)

    def _resampled(self, grid: Samples, count: int) -> Samples:
        """Return the output samples that fall within the next `count` of the input. Times count outputs."""
        start_time = self._n_done * self._rate_ratio
        stop_time = (self._n_done + count) * self._rate_ratio
        first_sample = math.ceil(start_time - _SAME_INSTANT)
        stop_sample = math.ceil(stop_time - _SAME_INSTANT)
        samples = np.zeros(stop_sample - first_sample, np.complex64)
        # The delay puts both margins at the start of each row, and a negative prefix leaves them out.
        prefix = -2 * self._overlaps.margin
        grid_start = min(start_time - first_sample, 0)
        add_sampled(grid * self._margin_delay, prefix, grid_start, 1 / self._rate_ratio, samples)
        return samples


class SymbolsWhileIntact(Step):
    """Goes symbol by symbol, and from the first block that lacks the export's symbols on, by a filter."""

    def __init__(self, slots: Slots, by_symbol: Step, make_filter: Callable[[], Step]) -> None:
        self._slots = slots
        self._step = by_symbol
        self._make_filter = make_filter
        self._n_filtered = 0

    def process(self, block: Samples) -> Iterator[Samples]:
        if self._n_filtered or not self._slots.holds(block):
            if not self._n_filtered:
                yield from self._step.finish()
                self._step = self._make_filter()
            self._n_filtered += block.shape[-1]
        yield from self._step.process(block)

    def finish(self) -> Iterator[Samples]:
        yield from self._step.finish()

    def warnings(self) -> Iterator[Notice]:
        if self._n_filtered >= self._slots.n_samples:  # less is a stream that ends within a slot
            yield SYMBOLS_ALTERED
