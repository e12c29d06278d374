"""The receiver's front half: every whole frame in a block of samples, equalised."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Ints, Samples, Singles
from swipt_phy.base.errors import InputError
from swipt_phy.dsp import fft
from swipt_phy.dsp.frame import MIN_SYNC_SUBCARRIERS, FrameLayout
from swipt_phy.dsp.meter import Equalised
from swipt_phy.receiver import gain_ripple, tones
from swipt_phy.receiver.channel_estimation import ChannelSmoother
from swipt_phy.receiver.demodulator import Demodulated, Demodulator
from swipt_phy.receiver.faults import Faults
from swipt_phy.receiver.lock import HeaderLock, Lock
from swipt_phy.receiver.preamble_search import PreambleSearch
from swipt_phy.receiver.repair import Repaired, Repairer
from swipt_phy.receiver.spectra import Alignment, mean

_SEARCH_SAMPLES = 2**15  # searched at a time, first as they are and then without their tones
_MAX_SHRINKAGE = 100e-6  # by which a slow receiver's clock may shorten the last frame
_TONE_SYMBOLS = 24  # at least, in which to find the tones that are strong enough to hide a frame


@dataclass(frozen=True, kw_only=True, slots=True)
class FrameReception:
    number: int  # modulo header.FRAME_NUMBERS
    start: float  # sample at which the strongest path's copy begins
    cfo_hz: float
    clock_offset_ppm: float  # positive when the receiver's clock is the faster
    streams: dict[int, Equalised]
    faults: Faults
    # By stream, the usual noise over each data cell's, if any is spoilt. `Equalised.burst_weights` is the
    # same, but for a factor.
    cell_weights: dict[int, Singles]
    demodulated: Demodulated
    origin: int  # the sample at which those of `demodulated` begin
    ripple: float = 0.0  # the peak of a periodic change in amplitude, as a share; only where it was sought


def check_synchronisable(layout: FrameLayout) -> None:
    if not layout.can_synchronise:
        most = layout.numerology.used_subcarriers // MIN_SYNC_SUBCARRIERS
        raise InputError(
            f"channel.subchannels: to synchronise, the receiver needs at least {MIN_SYNC_SUBCARRIERS} "
            f"subcarriers in each sub-channel, but each has only {layout.width}; use at most {most} "
            'sub-channels, or a waveform with more subcarriers, such as "dense"'
        )


class Synchroniser:
    """Receives the sub-channels whose amplitude is not zero. Holds no state, so threads may share it.

    `amplitudes` are in the proportion in which the sub-channels were sent. `gap_samples` is the pause
    expected between frames; any other only costs a search. The CFO is sought about `offset_hz`.
    Gain ripple is sought in each block's first `ripple_frames` that have no burst or step.
    """

    def __init__(
        self,
        layout: FrameLayout,
        amplitudes: npt.ArrayLike,
        gap_samples: int = 0,
        offset_hz: float = 0.0,
        ripple_frames: int = 0,
    ) -> None:
        check_synchronisable(layout)
        levels = np.abs(np.reshape(amplitudes, layout.n_subchannels)).astype(np.float64)
        active = np.flatnonzero(levels)
        if not active.size:
            raise ValueError("amplitudes: at least one sub-channel must be on")
        self._layout = layout
        numerology = layout.numerology
        self._subcarriers = layout.subcarriers[active]
        self._ripple_frames = ripple_frames
        self._period = layout.n_samples + gap_samples
        smoother = ChannelSmoother(numerology, self._subcarriers)
        self._search = PreambleSearch(layout, active, offset_hz)
        self._quick_search = PreambleSearch(layout, active, offset_hz, quick=True)
        self._header = HeaderLock(layout, active, smoother)
        self._demodulator = Demodulator(layout, levels, smoother)
        self._repairer = Repairer(layout, active, self._header, self._demodulator)
        self._window = numerology.cyclic_prefix / 2
        # A frame counts as whole if no FFT window has to leave its symbol.
        self._slack = numerology.cyclic_prefix / 2 + 1
        self._lead_samples = layout.lead_symbols * numerology.symbol_samples
        self._margin = numerology.symbol_samples + layout.n_samples // 1000  # for timing errors and drift

    def receive(self, samples: Samples) -> list[FrameReception]:
        """Return every whole frame."""
        return list(self.frames(samples))

    def frames(self, samples: Samples, first_within: int | None = None) -> Iterator[FrameReception]:
        """Yield every whole frame, searching only where one does not lead to the next.

        With `first_within`, give up unless a frame starts within that many samples.
        """
        samples = np.ascontiguousarray(samples, np.complex64)
        if not cmath.isfinite(mean(samples)):
            samples = np.where(np.isfinite(samples), samples, np.complex64(0))
        layout = self._layout
        numerology = self._layout.numerology
        last_start = math.ceil(samples.size - layout.n_samples * (1 - _MAX_SHRINKAGE) + 2 * self._slack)
        if last_start < 2 * self._slack - numerology.cyclic_prefix:
            return
        last_first_start = min(last_start, first_within) if first_within else last_start
        lock = self._acquire(samples, 0, last_first_start)
        repaired: Repaired | None = None
        n_ripple_frames = 0
        while lock is not None and lock.alignment.start <= last_start:
            origin = max(round(lock.alignment.start) - self._margin, 0)
            frame_samples = samples[origin : origin + layout.n_samples + 2 * self._margin]
            repaired = self._repairer.receive(frame_samples, lock.moved(-origin), repaired)
            alignment = repaired.frame.refined.moved(origin)
            length = layout.n_samples * (1 + alignment.sfo)
            if -self._slack <= alignment.start <= samples.size - length + self._slack:
                streams, cell_weights = self._demodulator.equalise(repaired.frame, repaired.faults)
                is_steady = repaired.faults.gains is None and not repaired.faults.bad_symbols
                seeks_ripple = is_steady and n_ripple_frames < self._ripple_frames
                if seeks_ripple:
                    n_ripple_frames += 1
                yield FrameReception(
                    number=lock.number,
                    start=alignment.start,
                    cfo_hz=alignment.cfo * numerology.sample_rate_hz,
                    clock_offset_ppm=alignment.sfo * 1e6,
                    streams=streams,
                    faults=repaired.faults,
                    cell_weights=cell_weights,
                    demodulated=repaired.frame,
                    origin=origin,
                    ripple=self._ripple(repaired.frame) if seeks_ripple else 0.0,
                )
            # Where the recorder dropped samples, the next frame comes early.
            lead_end = math.ceil(max(alignment.start, 0) + self._lead_samples)
            lock = self._follow(samples, alignment) or self._acquire(samples, lead_end, last_start)

    def residual(self, frame: FrameReception, sent: Samples) -> tuple[Samples, Ints]:
        """Return a frame's FFT windows less the cells that were `sent`, and the sample at which each begins.

        `sent` is a grid at unit energy, with 0 for what is unknown. Its `faults.tones` are left out too.
        """
        demodulated = frame.demodulated
        faults = frame.faults
        spectra = demodulated.spectra
        bins = self._subcarriers
        grid = spectra.grid.copy()
        grid[:, bins] -= sent[:, bins] * demodulated.responses(bins)
        if faults.gains is not None:
            grid *= faults.gains[:, None].astype(np.complex64)
        times = np.arange(grid.shape[1])
        windows = fft.transform(grid, inverse=True)
        windows *= np.exp(2j * np.pi * demodulated.alignment.cfo * times).astype(np.complex64)
        return windows, frame.origin + spectra.window_starts

    def _ripple(self, frame: Demodulated) -> float:
        known = self._demodulator.known_cells(frame, frame.spectra.grid)
        return gain_ripple.depth(
            self._layout, self._subcarriers, known, frame.channel, frame.noise, frame.number
        )

    def _acquire(self, samples: Samples, first: int, last: int) -> Lock | None:
        """Return the earliest frame that starts from sample `first` to `last`."""
        # A frame that starts this soon has none before it, so any way of finding it will do.
        quick_starts = min(self._quick_search.batch(1), self._layout.n_samples // 2)
        quick_last = min(first + quick_starts - 1, last)
        if first <= quick_last:
            lock = self._search_for(self._quick_search, samples, first, quick_last)
            if lock is not None:
                return lock
        batch = self._search.batch(_SEARCH_SAMPLES)
        for begin in range(first, last + 1, batch):
            end = min(begin + batch - 1, last)
            lock = self._search_for(self._search, samples, begin, end)
            if lock is not None:
                # Tones may have hidden an earlier frame, if one fits.
                end = round(lock.alignment.start - self._layout.n_samples + self._slack)
            lock = self._search_under_tones(samples, begin, end) or lock
            if lock is not None:
                return lock
        return None

    def _search_under_tones(self, samples: Samples, first: int, last: int) -> Lock | None:
        """Search again with the tones subtracted, if there are any."""
        if first > last:
            return None
        tone_free = self._without_tones(samples, first, last)
        if tone_free is None:
            return None
        origin, cleaned = tone_free
        lock = self._search_for(self._search, cleaned, first - origin, last - origin)
        return None if lock is None else lock.moved(origin)

    def _search_for(self, search: PreambleSearch, samples: Samples, first: int, last: int) -> Lock | None:
        """Return the first candidate whose header passes its CRC."""
        for candidate in search.candidates(samples, first, last):
            begin = max(round(candidate.start), 0)
            dc = mean(samples[begin : begin + self._layout.n_samples])
            guess = Alignment(start=candidate.start, cfo=candidate.cfo, sfo=0.0, dc=dc, window=self._window)
            lock = self._header.lock(samples, guess)
            if lock is not None:
                return lock
        return None

    def _follow(self, samples: Samples, previous: Alignment) -> Lock | None:
        """Return the frame that is due one period after `previous`, if it is there."""
        start = previous.start + self._period * (1 + previous.sfo)
        if start + self._lead_samples > samples.size:
            return None
        guess = replace(previous, start=start, window=self._window)
        lock = self._header.lock(samples, guess) or self._lock_under_tones(samples, guess)
        # A header can pass half a symbol from its place, where the delay that it gives is ambiguous.
        max_error_samples = self._layout.numerology.fft_size / 8
        if lock is not None and abs(lock.alignment.start - start) < max_error_samples:
            return lock
        return None

    def _lock_under_tones(self, samples: Samples, guess: Alignment) -> Lock | None:
        """Read the header again with the tones subtracted, if there are any."""
        tone_free = self._without_tones(samples, round(guess.start), round(guess.start))
        if tone_free is None:
            return None
        origin, cleaned = tone_free
        lock = self._header.lock(cleaned, guess.moved(-origin))
        return None if lock is None else lock.moved(origin)

    def _without_tones(self, samples: Samples, first: int, last: int) -> tuple[int, Samples] | None:
        """Subtract the tones from the leads that may start from `first` to `last`, if there are any.

        Returns the sample at which the cleaned excerpt begins, and the excerpt.
        """
        numerology = self._layout.numerology
        origin = max(first - numerology.symbol_samples, 0)
        excerpt = samples[origin : last + self._lead_samples + _TONE_SYMBOLS * numerology.symbol_samples]
        strong_tones = tones.find(excerpt, numerology, 0, excerpt.size // numerology.symbol_samples)
        return (origin, tones.without(excerpt, strong_tones)) if strong_tones else None
