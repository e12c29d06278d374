"""One pass through a capture, block by block, in bounded memory."""

import math
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from swipt_phy.base.arrays import Bools, Ints, Samples
from swipt_phy.chain.transmitter import Transmitter
from swipt_phy.compute.parallel import Progress, ordered_map
from swipt_phy.sdr.receive.corrections import Repairs
from swipt_phy.sdr.receive.frames import DecodedFrame, FrameDecoder
from swipt_phy.sdr.receive.levels import Levels, stream_levels
from swipt_phy.sdr.receive.payload import PayloadAssembler
from swipt_phy.sdr.receive.tally import CapturedStream
from swipt_phy.sdr.receive.tones import ToneLevels, ToneMeter, ToneReadings
from swipt_phy.sdr.receive.tuning import Tuning
from swipt_phy.sdr.reference import Reference

_BLOCK_SAMPLES = 2**20
_BLOCK_FRAMES = 3  # at least, since each block repeats a frame's length of the last
_BLOCK_PIECES = 32  # read at a time, so that they are copied from the cache
_SLIP_SAMPLES = 4  # more than the error in a frame's start
_KEPT_SYMBOLS = 4096
_EXCERPT_SAMPLES = 2**15


@dataclass(frozen=True, slots=True)
class _Block:
    origin: int
    samples: Samples
    n_repeated: int  # of its first samples, from the block before


@dataclass(frozen=True, slots=True)
class _Findings:
    origin: int
    frames: list[DecodedFrame]
    tones: ToneReadings | None
    excerpt: Samples


def _examine(decoder: FrameDecoder | None, tone_meter: ToneMeter | None, block: _Block) -> _Findings:
    samples = block.samples
    frames = decoder.decode(samples) if decoder else []
    tones = tone_meter.read(samples[block.n_repeated :]) if tone_meter else None
    first = max(round(frames[0].start), 0) if frames else 0
    return _Findings(block.origin, frames, tones, samples[first : first + _EXCERPT_SAMPLES].copy())


class Scan:
    """What a capture holds of a reference's tones, and of the `sought` streams in one layer.

    Blocks do not depend on the number of workers.
    """

    def __init__(
        self,
        tuning: Tuning,
        reference: Reference,
        transmitter: Transmitter,
        layer: int,
        sought: list[int],
        assembler: PayloadAssembler | None,
    ) -> None:
        self.tuning, self._reference, self.layout = tuning, reference, transmitter.layout
        self.subchannels, self.assembler = transmitter.subchannels, assembler
        is_sought = np.isin(transmitter.layers[layer], sought)
        capture = tuning.capture
        self._n_samples = round(
            capture.n_samples * reference.waveform.sample_rate_hz / capture.sample_rate_hz
        )
        self._decoder = (
            FrameDecoder(reference, transmitter, layer, is_sought, tuning.centre_hz) if sought else None
        )
        self._tone_meter = None
        if reference.has_tones:
            self._tone_meter = ToneMeter(
                self.layout,
                reference.by_subchannel(reference.tone_powers_w),
                reference.gap_samples,
                self._n_samples,
                tuning.centre_hz,
                n_mobiles=np.unique(reference.streams.beam_targets[reference.tone_powers_w > 0]).size,
            )
        self._last: tuple[float, DecodedFrame] | None = None  # with its start in the capture
        # Blocks overlap by a little over a frame, so that each frame is whole in one of them.
        self._overlap = math.ceil(1.001 * self.layout.n_samples) + self.layout.numerology.symbol_samples
        self._size = max(_BLOCK_SAMPLES, _BLOCK_FRAMES * self._overlap)

        self.streams = {s: CapturedStream(transmitter.codecs[s]) for s in sought}
        self.cfos_hz, self.clock_offsets_ppm = array("d"), array("d")  # of each frame
        self.inverted_frames = self.stray_frames = self.lost_frames = self.slipped_frames = 0
        self.is_disturbed = array("B")  # of each frame
        self.repairs = Repairs(self.layout.numerology, tuning.shift_hz)
        self.tones: ToneLevels | None = None
        self.symbols: dict[int, Samples] = {}
        self.excerpt: Samples = np.zeros(0, np.complex64)

    @property
    def found(self) -> bool:
        return bool(self.cfos_hz if self._decoder else self.tones)

    @property
    def inverted(self) -> bool:
        return bool(self.inverted_frames if self._decoder else self.tones and self.tones.inverted)

    def offsets(self) -> tuple[float | None, float | None]:
        """Return the CFO in hertz, beyond the tuning's offset, and the clock offset in ppm."""
        if self.cfos_hz:
            cfo_hz, clock_offset_ppm = np.median([self.cfos_hz, self.clock_offsets_ppm], axis=1).tolist()
            return cfo_hz - self.tuning.centre_hz, clock_offset_ppm
        if self.tones:
            return self.tones.cfo_hz - self.tuning.centre_hz, self.tones.clock_offset_ppm
        return None, None

    def holds(self, subcarriers: Ints) -> Bools:
        """Return whether each row of subcarriers lies wholly inside the captured band."""
        return self.tuning.holds(subcarriers, self.offsets()[0] or 0.0, self.inverted)

    def levels(self) -> Levels:
        is_held = self.holds(self.layout.subcarriers[self.subchannels])
        readings = {k: stream.readings for k, stream in self.streams.items() if is_held[k]}
        return stream_levels(
            readings, np.array(self.is_disturbed, np.bool_), self.layout.subcarriers.shape[1]
        )

    def run(self, workers: int, progress: Progress | None) -> None:
        readings: list[ToneReadings] = []
        examine = partial(_examine, self._decoder, self._tone_meter)
        for findings in ordered_map(examine, self._blocks(), workers):
            is_first_sign = not (self.cfos_hz or readings) and (findings.frames or findings.tones)
            if is_first_sign or not self.excerpt.size:
                self.excerpt = findings.excerpt
            if findings.tones:
                readings.append(findings.tones)
            for frame in findings.frames:
                self._include(frame, findings.origin + frame.start)
            if progress:
                progress(findings.origin, self._n_samples)
        if self._tone_meter:
            self.tones = self._tone_meter.summarise(readings)
        if progress:
            progress(self._n_samples, self._n_samples)

    def _blocks(self) -> Iterator[_Block]:
        pieces = self.tuning.blocks(self._size // _BLOCK_PIECES)
        origin, tail = 0, np.zeros(0, np.complex64)
        while True:
            samples = np.empty(self._overlap + self._size, np.complex64)
            samples[: tail.size] = tail
            filled = tail.size
            for piece in islice(pieces, _BLOCK_PIECES):
                samples[filled : filled + piece.size] = piece
                filled += piece.size
            if filled == tail.size:
                return
            yield _Block(origin, samples[:filled], tail.size)
            tail = samples[:filled][-self._overlap :].copy()
            origin += filled - tail.size

    def _include(self, frame: DecodedFrame, start: float) -> None:
        if self._last and start < self._last[0] + self.layout.numerology.symbol_samples:
            return  # it lay in the overlap, and was found twice
        before, self._last = self._last, (start, frame)
        if frame.number >= self._reference.frames:
            self.stray_frames += 1
            return
        if before and before[1].number < self._reference.frames:
            self._check_sequence(before[1], frame, start - before[0])
        self.is_disturbed.append(bool(frame.repairs and frame.repairs.is_disturbed))
        if frame.repairs:
            self.repairs.add(frame.repairs, frame.inverted)
        self.cfos_hz.append(frame.cfo_hz)
        self.clock_offsets_ppm.append(frame.clock_offset_ppm)
        self.inverted_frames += frame.inverted
        if not self.symbols:
            self.symbols = {k: symbols[:_KEPT_SYMBOLS].copy() for k, symbols in frame.symbols.items()}
        for k, stream in frame.streams.items():
            self.streams[k].add(stream)
        if self.assembler:
            self.assembler.add(frame)

    def _check_sequence(self, earlier: DecodedFrame, later: DecodedFrame, distance: float) -> None:
        """Count lost frames, and blame a gap for a frame that failed and has the wrong length.

        The pilots are evenly spaced, so they miss a gap that turns each by whole cycles against the next.
        """
        skipped = (later.number - earlier.number - 1) % self._reference.frames
        period = (self.layout.n_samples + self._reference.gap_samples) * (1 + 1e-6 * later.clock_offset_ppm)
        # In a short loop the numbers may not show a loss, but a whole number of periods does.
        is_in_step = abs(math.remainder(distance, period)) < _SLIP_SAMPLES
        self.lost_frames += max(skipped, is_in_step * (round(distance / period) - 1))
        is_lost = not all(stream.block_ok.all() for stream in earlier.streams.values())
        # Some players pause where the loop starts again.
        if is_lost and later.number and not skipped and not is_in_step:
            self.slipped_frames += 1
            self.is_disturbed[-1] = True
