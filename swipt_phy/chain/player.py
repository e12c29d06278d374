"""Plays a chain frame by frame, on any number of workers, and adds up what it measures."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from swipt_phy.arrays import Samples
from swipt_phy.chain.decoding import ReceivedStream
from swipt_phy.chain.measurement import Frame, Measurement
from swipt_phy.parallel import Progress, ordered_map
from swipt_phy.seeds import Purpose, Seeds

_BATCH_FRAMES = 8
# Is given a frame's number, and its streams by sub-channel.
Deliver = Callable[[int, dict[int, ReceivedStream]], None]


class Chain(Protocol):
    purpose: Purpose

    def __call__(self, frame: Frame) -> None: ...


@dataclass
class Player:
    seeds: Seeds
    n_frames: int
    workers: int = 1
    keep_samples: bool = False
    progress: Progress | None = None
    stages: dict[str, Samples] = field(default_factory=dict)  # the first frame's samples, if they are kept
    _frames_done: int = 0

    def play(self, chain: Chain, deliver: Deliver | None = None, passes_left: int = 1) -> Measurement:
        """`passes_left` counts this one, and sets the total that `progress` is told."""

        def play_batch(
            numbers: range,
        ) -> tuple[Measurement, dict[str, Samples], dict[int, dict[int, ReceivedStream]]]:
            batch_total, stages, received = Measurement(), dict[str, Samples](), {}
            for number in numbers:
                rng = self.seeds.stream(chain.purpose, number)
                chain(frame := Frame(number, rng, keeps_samples=self.keep_samples and number == 0))
                batch_total.include(frame.measurement)
                stages |= frame.stages
                received[number] = frame.received if deliver else {}
            return batch_total, stages, received

        # The first batch is one frame, as no other starts before it ends.
        firsts = range(1 - _BATCH_FRAMES, self.n_frames, _BATCH_FRAMES)
        batches = (range(max(first, 0), min(first + _BATCH_FRAMES, self.n_frames)) for first in firsts)
        total, all_frames = Measurement(), self._frames_done + passes_left * self.n_frames
        for batch_total, stages, received in ordered_map(play_batch, batches, self.workers):
            total.include(batch_total)
            self.stages |= stages
            if deliver:
                for number, streams in received.items():
                    deliver(number, streams)
            self._frames_done += len(received)
            if self.progress:
                self.progress(self._frames_done, all_frames)
        return total
