"""The receiver's front half: every whole frame in a block of samples, equalised."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import numpy.typing as npt

from swipt_phy.arrays import Samples
from swipt_phy.dsp.frame import MIN_SYNC_SUBCARRIERS, FrameLayout
from swipt_phy.dsp.meter import Equalised
from swipt_phy.dsp.sync.channel import ChannelSmoother
from swipt_phy.dsp.sync.demodulator import Demodulator
from swipt_phy.dsp.sync.lock import HeaderLock, Lock
from swipt_phy.dsp.sync.search import PreambleSearch
from swipt_phy.dsp.sync.spectra import Alignment
from swipt_phy.errors import InputError


@dataclass(frozen=True, kw_only=True, slots=True)
class FrameReception:
    number: int  # modulo header.FRAME_NUMBERS
    start: float  # sample at which the strongest path's copy begins
    cfo_hz: float
    clock_offset_ppm: float  # positive when the receiver's clock is the faster
    streams: dict[int, Equalised]


def check_synchronisable(layout: FrameLayout) -> None:
    if not layout.can_synchronise:
        most = layout.numerology.used_subcarriers // MIN_SYNC_SUBCARRIERS
        raise InputError(
            f"channel.subchannels: a receiver needs {MIN_SYNC_SUBCARRIERS} subcarriers a sub-channel to "
            f"synchronise, and these have {layout.subcarriers.shape[1]}; use at most {most} sub-channels, "
            "or a waveform with more subcarriers"
        )


class Synchroniser:
    """Receives the sub-channels whose amplitude is not zero. Holds no state, so threads may share it.

    `gap_samples` is the pause expected between frames. Any other only costs a search.
    """

    def __init__(self, layout: FrameLayout, amplitudes: npt.ArrayLike, gap_samples: int = 0) -> None:
        check_synchronisable(layout)
        active = np.flatnonzero(np.reshape(amplitudes, layout.n_subchannels))
        if not active.size:
            raise ValueError("amplitudes: at least one sub-channel must be on")
        self._layout = layout
        self._period = layout.n_samples + gap_samples
        smoother = ChannelSmoother(layout.numerology, layout.subcarriers[active])
        self._search = PreambleSearch(layout, active)
        self._header = HeaderLock(layout, active, smoother)
        self._demodulator = Demodulator(layout, active, smoother)
        self._window = layout.numerology.cyclic_prefix / 2
        # A frame counts as whole if no FFT window has to leave its symbol.
        self._slack = layout.numerology.cyclic_prefix / 2 + 1

    def receive(self, samples: Samples) -> list[FrameReception]:
        """Return every whole frame."""
        return list(self.frames(samples))

    def frames(self, samples: Samples, first_within: int | None = None) -> Iterator[FrameReception]:
        """Yield every whole frame, searching only where one does not lead to the next.

        With `first_within`, give up unless a frame starts within that many samples.
        """
        samples = np.ascontiguousarray(samples, np.complex64)
        if not np.isfinite(samples.sum()):
            samples = np.where(np.isfinite(samples), samples, np.complex64(0))
        layout, numerology = self._layout, self._layout.numerology
        last = math.ceil(samples.size - layout.n_samples * (1 - 100e-6) + 2 * self._slack)
        if last < 2 * self._slack - numerology.cyclic_prefix:
            return
        lock = self._acquire(samples, 0, min(last, first_within or last))
        while lock is not None and lock.alignment.start <= last:
            alignment, streams = self._demodulator.demodulate(samples, lock)
            length = layout.n_samples * (1 + alignment.stretch)
            if -self._slack <= alignment.start <= samples.size - length + self._slack:
                yield FrameReception(
                    number=lock.number,
                    start=alignment.start,
                    cfo_hz=alignment.cfo * numerology.sample_rate_hz,
                    clock_offset_ppm=alignment.stretch * 1e6,
                    streams=streams,
                )
            # Where the recorder dropped samples, the next frame comes early.
            lead_end = max(alignment.start, 0) + layout.lead_symbols * numerology.symbol_samples
            lock = self._follow(samples, alignment) or self._acquire(samples, math.ceil(lead_end), last)

    def _acquire(self, samples: Samples, first: int, last: int) -> Lock | None:
        if first > last:
            return None
        for candidate in self._search.candidates(samples, first, last):
            begin = max(round(candidate.start), 0)
            dc = complex(samples[begin : begin + self._layout.n_samples].mean())
            guess = Alignment(
                start=candidate.start, cfo=candidate.cfo, stretch=0.0, dc=dc, window=self._window
            )
            if lock := self._header.lock(samples, guess):
                return lock
        return None

    def _follow(self, samples: Samples, previous: Alignment) -> Lock | None:
        start = previous.start + self._period * (1 + previous.stretch)
        if start + self._layout.lead_symbols * self._layout.numerology.symbol_samples > samples.size:
            return None
        return self._header.lock(samples, replace(previous, start=start, window=self._window))
