"""Plays a chain frame by frame, on any number of workers, and adds up what it measures."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

from swipt_phy.base.arrays import Samples
from swipt_phy.base.seeds import Purpose, Seeds
from swipt_phy.chain.decoding import ReceivedStream
from swipt_phy.chain.measurement import Frame, Measurement
from swipt_phy.compute.parallel import Progress, ordered_map

# Long batches hide the cost of handing them out, and many keep the workers evenly loaded.
_MOST_BATCH_FRAMES = 64
_LEAST_BATCHES = 32
# Is given a frame's number, and its streams by theirs.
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

    def play(self, chain: Chain, deliver: Deliver | None = None) -> Measurement:
        play_batch = partial(_play_batch, chain, self.seeds, self.keep_samples, deliver is not None)
        # The cut sets the order of the sums, so it must not depend on the workers.
        size = min(math.ceil(self.n_frames / _LEAST_BATCHES), _MOST_BATCH_FRAMES) or 1
        frames = range(self.n_frames)
        batches = (frames[first : first + size] for first in frames[::size])
        total, n_done = Measurement(), 0
        for batch_total, stages, received in ordered_map(play_batch, batches, self.workers):
            total.include(batch_total)
            self.stages |= stages
            if deliver:
                for number, streams in received.items():
                    deliver(number, streams)
            n_done += len(received)
            if self.progress:
                self.progress(n_done, self.n_frames)
        return total


def _play_batch(
    chain: Chain, seeds: Seeds, keep_samples: bool, keep_streams: bool, numbers: range
) -> tuple[Measurement, dict[str, Samples], dict[int, dict[int, ReceivedStream]]]:
    total, stages, received = Measurement(), dict[str, Samples](), {}
    # Seeding is three times as fast all at once as between frames, which push its code out of the caches.
    rngs = [seeds.stream(chain.purpose, number) for number in numbers]
    for number, rng in zip(numbers, rngs, strict=True):
        chain(frame := Frame(number, rng, keeps_samples=keep_samples and number == 0))
        total.include(frame.measurement)
        stages |= frame.stages
        received[number] = frame.received if keep_streams else {}
    return total, stages, received
