"""One pass through a capture's samples, block by block, in bounded memory.

Blocks overlap by a little over a frame, so that each frame lies whole in one of them. They are examined
independently, on any worker, and their findings are then added in order.
"""

import math
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from swipt_phy.base.arrays import Bools, Floats, Ints, Samples
from swipt_phy.chain.codec import StreamCodec
from swipt_phy.chain.transmitter import Transmitter
from swipt_phy.compute.parallel import Progress, ordered_map
from swipt_phy.sdr.receive.corrections import Corrections
from swipt_phy.sdr.receive.frames import DecodedFrame, DecodedStream, FrameDecoder, FrameReading
from swipt_phy.sdr.receive.levels import Levels, stream_levels
from swipt_phy.sdr.receive.payload import PayloadAssembler
from swipt_phy.sdr.receive.tones import ToneLevels, ToneMeter, ToneReadings
from swipt_phy.sdr.receive.tuning import Tuning
from swipt_phy.sdr.reference import Reference

_BLOCK_SAMPLES = 2**20
_BLOCK_FRAMES = 3  # at least, since each block repeats a frame's length of the last
_BLOCK_PIECES = 32  # read at a time, so that they are copied from the cache
_MAX_FRAME_LENGTHENING = 1.001  # by a clock offset
_SLIP_SAMPLES = 4  # more than the error in a frame's start
_KEPT_SYMBOLS = 4096  # of each stream, for its constellation plot
_EXCERPT_SAMPLES = 2**15  # kept for the spectrum plot


class StreamTotals:
    """One stream's counts and readings over the frames of a capture."""

    def __init__(self, codec: StreamCodec) -> None:
        self._codec = codec
        self._readings = array("d")
        self._delivered_bytes = 0
        self.frames = 0
        self.foreign_frames = 0
        self.bits = 0
        self.bit_errors = 0
        self.block_errors = 0

    def add(self, stream: DecodedStream) -> None:
        self._readings.extend(stream.reading)
        self.frames += 1
        if stream.is_foreign:
            self.foreign_frames += 1
        self.bits += stream.bits
        self.bit_errors += stream.bit_errors
        self.block_errors += self._codec.n_blocks - int(np.count_nonzero(stream.block_ok))
        self._delivered_bytes += self._codec.bytes_in(stream.block_ok)

    @property
    def blocks(self) -> int:
        return self.frames * self._codec.n_blocks

    @property
    def goodput(self) -> float:
        """Bits delivered for each QAM symbol."""
        bits = self._codec.delivered_bits(self._delivered_bytes, self.bits, self.bit_errors)
        return bits / max(self.frames * self._codec.n_symbols, 1)

    @property
    def readings(self) -> Floats:
        """A row for each frame, with the fields of a `FrameReading`."""
        return np.reshape(self._readings, (self.frames, len(FrameReading._fields)))


@dataclass(frozen=True, slots=True)
class _Block:
    origin: int  # the index of its first sample in the capture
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
        self.tuning = tuning
        self.layout = transmitter.layout
        self.subchannels = transmitter.subchannels  # of each stream
        self.assembler = assembler
        self._reference = reference
        is_sought = np.isin(transmitter.layers[layer], sought)
        capture = tuning.capture
        self._n_samples = round(
            capture.n_samples * reference.waveform.sample_rate_hz / capture.sample_rate_hz
        )
        self._decoder = None
        if sought:
            self._decoder = FrameDecoder(reference, transmitter, layer, is_sought, tuning.centre_hz)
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
        longest_frame = math.ceil(_MAX_FRAME_LENGTHENING * self.layout.n_samples)
        self._overlap_samples = longest_frame + self.layout.numerology.symbol_samples
        self._block_samples = max(_BLOCK_SAMPLES, _BLOCK_FRAMES * self._overlap_samples)
        self._last_frame: DecodedFrame | None = None
        self._last_start = -math.inf  # of that frame, in the capture
        self._tone_readings: list[ToneReadings] = []

        self.streams = {stream: StreamTotals(transmitter.codecs[stream]) for stream in sought}
        # These three have a value for each frame.
        self.cfos_hz = array("d")
        self.clock_offsets_ppm = array("d")
        self.is_disturbed = array("B")
        self.inverted_frames = 0
        self.stray_frames = 0  # with a number that the export does not have
        self.lost_frames = 0  # between those found
        self.slipped_frames = 0  # within which samples were dropped or inserted
        self.corrections = Corrections(self.layout.numerology, tuning.shift_hz)
        self.tones: ToneLevels | None = None
        self.symbols: dict[int, Samples] = {}
        self.excerpt: Samples = np.zeros(0, np.complex64)

    @property
    def piece_samples(self) -> int:
        """The most samples that a piece given to `run` may have."""
        return self._block_samples // _BLOCK_PIECES

    @property
    def n_frames(self) -> int:
        return len(self.cfos_hz)

    @property
    def found(self) -> bool:
        """Whether there was a frame or, in a recording of tones alone, a tone."""
        if self._decoder:
            return self.n_frames > 0
        return self.tones is not None

    @property
    def inverted(self) -> bool:
        if self._decoder:
            return self.inverted_frames > 0
        return self.tones is not None and self.tones.inverted

    def offsets(self) -> tuple[float | None, float | None]:
        """Return the CFO in hertz, beyond the tuning's offset, and the clock offset in ppm."""
        if self.cfos_hz:
            cfo_hz, clock_offset_ppm = np.median([self.cfos_hz, self.clock_offsets_ppm], axis=1).tolist()
            return cfo_hz - self.tuning.centre_hz, clock_offset_ppm
        if self.tones:
            return self.tones.cfo_hz - self.tuning.centre_hz, self.tones.clock_offset_ppm
        return None, None

    def in_band(self, subcarriers: Ints) -> Bools:
        """Return whether each row of subcarriers lies wholly inside the captured band."""
        cfo_hz, _ = self.offsets()
        return self.tuning.in_band(subcarriers, cfo_hz or 0.0, self.inverted)

    def levels(self) -> Levels:
        """Return the signal and noise of the streams inside the captured band."""
        is_in_band = self.in_band(self.layout.subcarriers[self.subchannels])
        readings = {stream: totals.readings for stream, totals in self.streams.items() if is_in_band[stream]}
        n_subcarriers = self.layout.subcarriers.shape[1]
        return stream_levels(readings, np.array(self.is_disturbed, np.bool_), n_subcarriers)

    def run(self, pieces: Iterator[Samples], workers: int, progress: Progress | None) -> None:
        """Scan consecutive pieces of samples, which are at the waveform's rate."""
        examine = partial(_examine, self._decoder, self._tone_meter)
        for findings in ordered_map(examine, self._blocks(pieces), workers):
            self._add_findings(findings)
            if progress:
                progress(findings.origin, self._n_samples)
        if self._tone_meter:
            self.tones = self._tone_meter.summarise(self._tone_readings)
        if progress:
            progress(self._n_samples, self._n_samples)

    def _blocks(self, pieces: Iterator[Samples]) -> Iterator[_Block]:
        """Join the pieces into blocks, each of which begins with the tail of the one before."""
        origin = 0
        tail = np.zeros(0, np.complex64)
        while True:
            samples = np.empty(self._overlap_samples + self._block_samples, np.complex64)
            samples[: tail.size] = tail
            filled = tail.size
            for piece in islice(pieces, _BLOCK_PIECES):
                samples[filled : filled + piece.size] = piece
                filled += piece.size
            if filled == tail.size:
                return
            yield _Block(origin, samples[:filled], tail.size)
            tail = samples[:filled][-self._overlap_samples :].copy()
            origin += filled - tail.size

    def _add_findings(self, findings: _Findings) -> None:
        had_signal = self.n_frames or self._tone_readings
        has_signal = findings.frames or findings.tones
        if (has_signal and not had_signal) or not self.excerpt.size:
            self.excerpt = findings.excerpt
        if findings.tones:
            self._tone_readings.append(findings.tones)
        for frame in findings.frames:
            self._add_frame(frame, findings.origin + frame.start)

    def _add_frame(self, frame: DecodedFrame, start: float) -> None:
        """Count a frame that begins at sample `start` of the capture."""
        if start < self._last_start + self.layout.numerology.symbol_samples:
            return  # it lay in the overlap, and was found twice
        previous = self._last_frame
        distance = start - self._last_start
        self._last_frame = frame
        self._last_start = start
        if frame.number >= self._reference.frames:
            self.stray_frames += 1
            return
        if previous and previous.number < self._reference.frames:
            self._check_sequence(previous, frame, distance)

        self.is_disturbed.append(bool(frame.corrections and frame.corrections.is_disturbed))
        if frame.corrections:
            self.corrections.add(frame.corrections, frame.inverted)
        self.cfos_hz.append(frame.cfo_hz)
        self.clock_offsets_ppm.append(frame.clock_offset_ppm)
        if frame.inverted:
            self.inverted_frames += 1
        if not self.symbols:
            self.symbols = {stream: cells[:_KEPT_SYMBOLS].copy() for stream, cells in frame.symbols.items()}
        for stream, decoded in frame.streams.items():
            self.streams[stream].add(decoded)
        if self.assembler:
            self.assembler.add(frame)

    def _check_sequence(self, earlier: DecodedFrame, later: DecodedFrame, distance: float) -> None:
        """Count the frames lost between two that start `distance` samples apart, and detect a slip.

        A slip is a run of dropped or inserted samples. The pilots are evenly spaced, so they miss one that
        turns each by whole cycles against the next. It then shows as a failed frame of the wrong length.
        """
        n_skipped = (later.number - earlier.number - 1) % self._reference.frames
        period = (self.layout.n_samples + self._reference.gap_samples) * (1 + 1e-6 * later.clock_offset_ppm)
        is_in_step = abs(math.remainder(distance, period)) < _SLIP_SAMPLES
        if is_in_step:
            # In a short loop the numbers may not show a loss, but a whole number of periods does.
            self.lost_frames += max(n_skipped, round(distance / period) - 1)
            return
        self.lost_frames += n_skipped
        has_failed = not all(stream.block_ok.all() for stream in earlier.streams.values())
        is_loop_start = later.number == 0  # where some players pause
        if has_failed and not is_loop_start and not n_skipped:
            self.slipped_frames += 1
            self.is_disturbed[-1] = True
