"""What a scenario keeps of its snapshots, besides the one that it holds."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import numpy.typing as npt
from pydantic import Field

from swipt_phy.base.arrays import Floats
from swipt_phy.base.errors import InputError
from swipt_phy.inputs import Settings

STACK_AXES = "(snapshots, mobiles, antennas, elements, frequencies)"
N_STACK_AXES = 5


@dataclass(frozen=True, kw_only=True, eq=False)
class Times:
    """When a table's snapshots begin."""

    starts_s: Floats  # (n_snapshots,), rising from 0
    assumed_unit: str | None = None  # if the table names none


@dataclass(frozen=True, kw_only=True, eq=False)
class Stack:
    """Consecutive snapshots in memory.

    Attributes:
        directions: the downlink, and the uplink if there is one. Each is a response's complex amplitudes or
            a table's power gains, after an axis of snapshots.
        first: the number of the first of them.
        times: of all the table's snapshots, if it has times.
    """

    directions: tuple[npt.NDArray[Any], ...]
    first: int = 0
    times: Times | None = None

    @property
    def numbers(self) -> range:
        return range(self.first, self.first + len(self.directions[0]))

    def part(self, numbers: range) -> Self:
        rows = slice(numbers.start - self.first, numbers.stop - self.first)
        return replace(self, directions=tuple(gains[rows] for gains in self.directions), first=numbers.start)

    def digest(self) -> str:
        sha256 = hashlib.sha256()
        for values in (*self.directions, *([self.times.starts_s] if self.times else [])):
            sha256.update(repr(values.shape).encode())
            sha256.update(np.ascontiguousarray(values).data)
        return sha256.hexdigest()


class Snapshots(Settings):
    """Where a channel's snapshots are, and which of them the scenario holds."""

    count: int = Field(ge=1)
    held: int = Field(default=0, ge=0)  # the one that is in `channel.response`, or in the lists of gains
    sha256: str  # of a file of arrays, or else of the values
    file: str | None = None  # None if they were given in memory
    arrays: tuple[str, ...] | None = None  # in a file of arrays, the names of the downlink and any uplink
    has_times: bool = False

    @classmethod
    def of(cls, stack: Stack, file: Path | None = None) -> Self:
        fields = {"count": len(stack.numbers), "sha256": stack.digest(), "file": file}
        return cls.parse(fields | {"has_times": stack.times is not None}).with_stack(stack)

    @property
    def stack(self) -> Stack | None:
        """Those in memory. They are no key: copies and `load_scenario` pass them on, but none is stored."""
        stack: Stack | None = self.__dict__.get("_stack")
        return stack

    def with_stack(self, stack: Stack) -> Self:
        copy = self.model_copy()
        copy.__dict__["_stack"] = stack
        return copy

    def check_draw(self, draw: int) -> None:
        if draw >= self.count:
            raise InputError(f"channel.draw: is {draw}, but the snapshots count from 0 to {self.count - 1}")
