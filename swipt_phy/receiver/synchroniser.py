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
_TONE_SYMBOLS = 24  # at least, in which to find the tones that are strong enough to hide a frame


@dataclass(frozen=True, kw_only=True, slots=True)
class FrameReception:
    number: int  # modulo header.FRAME_NUMBERS
    start: float  # sample at which the strongest path's copy begins
    cfo_hz: float
    clock_offset_ppm: float  # positive when the receiver's clock is the faster
    streams: dict[int, Equalised]
    faults: Faults
    # By stream, each data cell's trust, if any is spoilt. `Equalised.trust` is the same, but for a factor.
    trust: dict[int, Singles]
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
        self._layout, numerology = layout, layout.numerology
        self._subcarriers, self._ripple_frames = layout.subcarriers[active], ripple_frames
        self._period = layout.n_samples + gap_samples
        smoother = ChannelSmoother(numerology, self._subcarriers)
        self._search = PreambleSearch(layout, active, offset_hz)
        self._glance = PreambleSearch(layout, active, offset_hz, glance=True)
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
        layout, numerology = self._layout, self._layout.numerology
        last = math.ceil(samples.size - layout.n_samples * (1 - 100e-6) + 2 * self._slack)
        if last < 2 * self._slack - numerology.cyclic_prefix:
            return
        lock = self._acquire(samples, 0, min(last, first_within or last))
        found: Repaired | None = None
        n_sought = 0
        while lock is not None and lock.alignment.start <= last:
            origin = max(round(lock.alignment.start) - self._margin, 0)
            own = samples[origin : origin + layout.n_samples + 2 * self._margin]
            found = self._repairer.receive(own, lock.moved(-origin), found)
            alignment = found.frame.refined.moved(origin)
            length = layout.n_samples * (1 + alignment.stretch)
            if -self._slack <= alignment.start <= samples.size - length + self._slack:
                streams, trust = self._demodulator.equalise(found.frame, found.faults)
                is_steady = found.faults.gains is None and not found.faults.bad_symbols
                is_sought = is_steady and n_sought < self._ripple_frames
                n_sought += is_sought
                yield FrameReception(
                    number=lock.number,
                    start=alignment.start,
                    cfo_hz=alignment.cfo * numerology.sample_rate_hz,
                    clock_offset_ppm=alignment.stretch * 1e6,
                    streams=streams,
                    faults=found.faults,
                    trust=trust,
                    demodulated=found.frame,
                    origin=origin,
                    ripple=self._ripple(found.frame) if is_sought else 0.0,
                )
            # Where the recorder dropped samples, the next frame comes early.
            lead_end = math.ceil(max(alignment.start, 0) + self._lead_samples)
            lock = self._follow(samples, alignment) or self._acquire(samples, lead_end, last)

    def residual(self, frame: FrameReception, sent: Samples) -> tuple[Samples, Ints]:
        """Return a frame's FFT windows less the cells that were `sent`, and the sample at which each begins.

        `sent` is a grid at unit energy, with 0 for what is unknown. Its `faults.tones` are left out too.
        """
        demodulated, faults = frame.demodulated, frame.faults
        spectra, bins = demodulated.spectra, self._subcarriers
        grid = spectra.grid.copy()
        grid[:, bins] -= sent[:, bins] * demodulated.responses(bins)
        if faults.gains is not None:
            grid *= faults.gains[:, None].astype(np.complex64)
        within = np.arange(grid.shape[1])
        windows = fft.transform(grid, inverse=True)
        windows *= np.exp(2j * np.pi * demodulated.alignment.cfo * within).astype(np.complex64)
        return windows, frame.origin + spectra.firsts

    def _ripple(self, frame: Demodulated) -> float:
        known = self._demodulator.known_cells(frame, frame.spectra.grid)
        return gain_ripple.depth(
            self._layout, self._subcarriers, known, frame.channel, frame.noise, frame.number
        )

    def _acquire(self, samples: Samples, first: int, last: int) -> Lock | None:
        # A frame that starts this soon has none before it, so any way of finding it will do.
        soon = min(first + min(self._glance.batch(1), self._layout.n_samples // 2) - 1, last)
        if first <= soon and (lock := self._search_for(self._glance, samples, first, soon)):
            return lock
        batch = self._search.batch(_SEARCH_SAMPLES)
        for begin in range(first, last + 1, batch):
            end = min(begin + batch - 1, last)
            lock = self._search_for(self._search, samples, begin, end)
            if lock is not None:
                # Tones may have hidden an earlier frame, if one fits.
                end = round(lock.alignment.start - self._layout.n_samples + self._slack)
            if begin <= end and (quiet := self._without_tones(samples, begin, end)):
                origin, cleaned = quiet
                if earlier := self._search_for(self._search, cleaned, begin - origin, end - origin):
                    return earlier.moved(origin)
            if lock is not None:
                return lock
        return None

    def _search_for(self, search: PreambleSearch, samples: Samples, first: int, last: int) -> Lock | None:
        for candidate in search.candidates(samples, first, last):
            begin = max(round(candidate.start), 0)
            dc = mean(samples[begin : begin + self._layout.n_samples])
            guess = Alignment(
                start=candidate.start, cfo=candidate.cfo, stretch=0.0, dc=dc, window=self._window
            )
            if lock := self._header.lock(samples, guess):
                return lock
        return None

    def _follow(self, samples: Samples, previous: Alignment) -> Lock | None:
        start = previous.start + self._period * (1 + previous.stretch)
        if start + self._lead_samples > samples.size:
            return None
        guess = replace(previous, start=start, window=self._window)
        lock = self._header.lock(samples, guess)
        if lock is None and (quiet := self._without_tones(samples, round(start), round(start))):
            origin, cleaned = quiet
            lock = self._header.lock(cleaned, guess.moved(-origin))
            lock = lock and lock.moved(origin)
        # A header can pass half a symbol from its place, where the delay that it gives is ambiguous.
        reach = self._layout.numerology.fft_size / 8
        return lock if lock and abs(lock.alignment.start - start) < reach else None

    def _without_tones(self, samples: Samples, first: int, last: int) -> tuple[int, Samples] | None:
        """Return an origin and samples for the leads from `first` to `last`, if they lie under tones."""
        numerology = self._layout.numerology
        origin = max(first - numerology.symbol_samples, 0)
        part = samples[origin : last + self._lead_samples + _TONE_SYMBOLS * numerology.symbol_samples]
        found = tones.find(part, numerology, 0, part.size // numerology.symbol_samples)
        return (origin, tones.without(part, found)) if found else None
