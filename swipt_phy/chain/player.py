"""Plays a chain frame by frame, on any number of workers, and adds up what it measures."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Protocol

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


class _Batch(NamedTuple):
    """What a run of frames gave."""

    measurement: Measurement
    stages: dict[str, Samples]  # of its last frame that kept samples
    received: dict[int, dict[int, ReceivedStream]]  # by frame, and then by stream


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
        """Return the sum of all frames' measurements. `deliver` and `on_frame` get the frames in order."""
        if self.on_frame:
            n_kept = self.n_frames
            batch_frames = 1
        else:
            n_kept = 1 if self.keep_samples else 0
            # The cut sets the order of the sums, so it must not depend on the workers.
            batch_frames = min(max(math.ceil(self.n_frames / _LEAST_BATCHES), 1), _MOST_BATCH_FRAMES)
        frames = range(self.n_frames)
        batches = (frames[first : first + batch_frames] for first in frames[::batch_frames])
        play_batch = partial(_play_batch, chain, self.seeds, n_kept, deliver is not None)

        total = Measurement()
        n_done = 0
        for batch in ordered_map(play_batch, batches, self.workers):
            total.include(batch.measurement)
            if self.keep_samples and n_done == 0:
                self._keep(batch.stages)
            if self.on_frame:
                self.on_frame(n_done, batch.stages)
            if deliver:
                for number, streams in batch.received.items():
                    deliver(number, streams)
            n_done += len(batch.received)
            if self.progress:
                self.progress(n_done, self.n_frames)
        return total

    def stages_of(self, chain: Chain, number: int) -> dict[str, Samples]:
        """Play one frame again for its samples; there are none past the last."""
        numbers = range(self.n_frames)[number : number + 1]
        return _play_batch(chain, self.seeds, self.n_frames, False, numbers).stages

    def _keep(self, stages: dict[str, Samples]) -> None:
        if self.on_frame:  # it gets the same arrays, and may write to them
            stages = {name: samples.copy() for name, samples in stages.items()}
        self.stages |= stages


def _play_batch(chain: Chain, seeds: Seeds, n_kept: int, keep_streams: bool, numbers: range) -> _Batch:
    """Play the frames `numbers`. Those below `n_kept` keep their samples."""
    batch = _Batch(Measurement(), {}, {})
    # Seeding is three times as fast all at once as between frames, which push its code out of the caches.
    rngs = [seeds.stream(chain.purpose, number) for number in numbers]
    for number, rng in zip(numbers, rngs, strict=True):
        frame = Frame(number, rng, keeps_samples=number < n_kept)
        chain(frame)
        batch.measurement.include(frame.measurement)
        batch.stages.update(frame.stages)
        batch.received[number] = frame.received if keep_streams else {}
    return batch
