"""Steps that take a stream block by block, and keep their state between blocks."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np

from swipt_phy.base.arrays import Samples
from swipt_phy.base.notices import Notice

_NOTABLE_CLIPPING = 1e-3  # of all I and Q values
_NOTABLE_BURST_CLIPPING = 1e-2  # of those in one block, which hours of clean signal must not hide


class Step:
    """Its methods are generators, which do their work only as they are read."""

    def process(self, block: Samples) -> Iterator[Samples]:
        """Take the next block, and yield the output that it completes."""
        raise NotImplementedError

    def finish(self) -> Iterator[Samples]:
        """Yield the output that is still held back at the end of the stream."""
        yield from ()

    def warnings(self) -> Iterator[Notice]:
        """Say what has gone wrong so far."""
        yield from ()

    def stream(self, blocks: Iterable[Samples]) -> Iterator[Samples]:
        """Take all the blocks that are left, and finish."""
        for block in blocks:
            yield from self.process(block)
        yield from self.finish()


class Cascade(Step):
    """Steps in series. Each block passes all later steps before the next is made."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self._steps = steps

    def process(self, block: Samples) -> Iterator[Samples]:
        blocks: Iterable[Samples] = [block]
        for step in self._steps:
            blocks = chain.from_iterable(map(step.process, blocks))
        yield from blocks

    def finish(self) -> Iterator[Samples]:
        blocks: Iterable[Samples] = []
        for step in self._steps:
            blocks = step.stream(blocks)
        yield from blocks

    def warnings(self) -> Iterator[Notice]:
        for step in self._steps:
            yield from step.warnings()


class Regrouping(Step):
    """Cuts a stream into new arrays of given lengths; the last may be shorter.

    Noise and rounding depend on where blocks begin. Behind this step, they no longer depend on the caller.
    """

    def __init__(self, n_channels: int, lengths: Iterator[int]) -> None:
        self._n_channels = n_channels
        self._lengths = lengths
        self._begin_block()

    def _begin_block(self) -> None:
        self._block = np.empty((self._n_channels, next(self._lengths)), np.complex64)
        self._n_filled = 0

    def process(self, block: Samples) -> Iterator[Samples]:
        while block.size:
            target = self._block
            count = min(target.shape[1] - self._n_filled, block.shape[1])
            target[:, self._n_filled : self._n_filled + count] = block[:, :count]
            self._n_filled += count
            block = block[:, count:]
            if self._n_filled == target.shape[1]:
                self._begin_block()
                yield target

    def finish(self) -> Iterator[Samples]:
        if self._n_filled:
            yield self._block[:, : self._n_filled].copy()


class ClippingCount:
    """The share of I and Q values that a converter clips, over a stream and in its worst block."""

    def __init__(self) -> None:
        self._n_values = 0
        self._n_clipped = 0
        self._worst_share = 0.0

    def add(self, n_clipped: int, n_values: int) -> None:
        self._n_values += n_values
        self._n_clipped += n_clipped
        if _NOTABLE_BURST_CLIPPING * n_values >= 2:  # in a shorter block, one peak would count as a burst
            self._worst_share = max(self._worst_share, n_clipped / n_values)

    def notable_amount(self) -> str | None:
        """Return how much was clipped, in words, unless it is too little to tell."""
        if self._n_clipped > _NOTABLE_CLIPPING * self._n_values:
            return f"{_percent(self._n_clipped / self._n_values)} % of the I and Q values"
        if self._worst_share > _NOTABLE_BURST_CLIPPING:
            return f"up to {_percent(self._worst_share)} % of the I and Q values at times"
        return None


def _percent(share: float) -> str:
    """Round to two digits, and write 100 without an exponent."""
    return f"{float(f'{100 * share:.2g}'):g}"
