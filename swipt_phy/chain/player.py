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
# Likewise, with its samples at each stage.
OnFrame = Callable[[int, dict[str, Samples]], object]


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
    on_frame: OnFrame | None = None
    stages: dict[str, Samples] = field(default_factory=dict)  # the first frame's samples, if they are kept

    def play(self, chain: Chain, deliver: Deliver | None = None) -> Measurement:
        n_kept = self.n_frames if self.on_frame else int(self.keep_samples)
        play_batch = partial(_play_batch, chain, self.seeds, n_kept, deliver is not None)
        # The cut sets the order of the sums, so it must not depend on the workers.
        size = min(math.ceil(self.n_frames / _LEAST_BATCHES), 1 if self.on_frame else _MOST_BATCH_FRAMES) or 1
        frames = range(self.n_frames)
        batches = (frames[first : first + size] for first in frames[::size])
        total, n_done = Measurement(), 0
        for batch_total, stages, received in ordered_map(play_batch, batches, self.workers):
            total.include(batch_total)
            if self.keep_samples and not n_done:
                self.stages |= (
                    {name: each.copy() for name, each in stages.items()} if self.on_frame else stages
                )
            if self.on_frame:
                self.on_frame(n_done, stages)
            if deliver:
                for number, streams in received.items():
                    deliver(number, streams)
            n_done += len(received)
            if self.progress:
                self.progress(n_done, self.n_frames)
        return total

    def stages_of(self, chain: Chain, number: int) -> dict[str, Samples]:
        """Play one frame again for its samples; there are none past the last."""
        return _play_batch(
            chain, self.seeds, self.n_frames, False, range(self.n_frames)[number : number + 1]
        )[1]


def _play_batch(
    chain: Chain, seeds: Seeds, n_kept: int, keep_streams: bool, numbers: range
) -> tuple[Measurement, dict[str, Samples], dict[int, dict[int, ReceivedStream]]]:
    total, stages, received = Measurement(), dict[str, Samples](), {}
    # Seeding is three times as fast all at once as between frames, which push its code out of the caches.
    rngs = [seeds.stream(chain.purpose, number) for number in numbers]
    for number, rng in zip(numbers, rngs, strict=True):
        chain(frame := Frame(number, rng, keeps_samples=number < n_kept))
        total.include(frame.measurement)
        stages |= frame.stages
        received[number] = frame.received if keep_streams else {}
    return total, stages, received
