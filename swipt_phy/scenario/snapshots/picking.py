"""Put another of its snapshots in a scenario, or look at many."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.base.errors import InputError
from swipt_phy.scenario.gains_file import GAIN_KEYS
from swipt_phy.scenario.response.record import RESPONSE_KEYS, Response
from swipt_phy.scenario.snapshots.record import Snapshots
from swipt_phy.scenario.snapshots.sources import stack_around

if TYPE_CHECKING:
    from swipt_phy.scenario.scenario import Scenario


def at_snapshot(scenario: Scenario, draw: int) -> Scenario:
    """Return a scenario that has snapshots, with this one in place of the one that it holds."""
    channel = scenario.channel
    assert channel.snapshots is not None
    if draw == channel.snapshots.held:
        return scenario
    picked = _with_channel_keys(
        scenario, draw=draw, **snapshot_keys(channel.snapshots, channel.response, draw)
    )
    if channel.response:
        # These refuse a snapshot that creates energy or outlasts the cyclic prefix.
        with _naming(draw):
            picked.response_on_bins()
            if scenario.link == "uplink":
                picked.response_on_bins(uplink=True)
    return picked


def snapshot_keys(snapshots: Snapshots, held: Response | None, draw: int) -> dict[str, Any]:
    """Return the keys of `channel` that hold a snapshot. A response is laid out like the one `held`."""
    snapshots.check_draw(draw)
    directions = _directions(snapshots, draw)
    keys: dict[str, Any] = {"snapshots": snapshots.model_copy(update={"held": draw})}
    if held is None:
        return keys | {key: _as_tuples(gains) for key, gains in zip(GAIN_KEYS, directions, strict=False)}
    downlink = directions[0]
    uplink = directions[-1]
    is_reciprocal = np.array_equal(uplink, downlink)
    notes = held.model_dump(exclude_none=True, include={"read_with", "follows"})
    with _naming(draw):
        response = Response.of(held.frequencies(), downlink, None if is_reciprocal else uplink, **notes)
    return keys | {"response": response}


def stacked_gains(snapshots: Snapshots, draws: range) -> Floats:
    """Return a table's gains in these snapshots. -> (n_draws, direction, ...)

    Without an uplink of its own, it is reciprocal.
    """
    snapshots.check_draw(draws[-1])
    stack = stack_around(snapshots, draws.start)
    if draws[-1] not in stack.numbers:  # a worker was sent fewer, so the whole table is read
        stack = stack_around(snapshots, draws[-1])
    directions = stack.part(draws).directions
    return np.stack([directions[0], directions[-1]], axis=1)


def are_all_alike(snapshots: Snapshots, draws: range) -> bool:
    """Whether these snapshots are all the same. It reads no further than the first that differs."""
    first = _directions(snapshots, draws.start)
    return all(np.array_equal(_directions(snapshots, draw), first) for draw in draws[1:])


def keeping_only(scenario: Scenario, draws: range) -> Scenario:
    """Return the scenario with only these of its snapshots in memory, so that it is small to send."""
    snapshots = scenario.channel.snapshots
    if snapshots is None or snapshots.stack is None:
        return scenario
    return _with_channel_keys(scenario, snapshots=snapshots.with_stack(snapshots.stack.part(draws)))


def _directions(snapshots: Snapshots, draw: int) -> list[Any]:
    """Return one snapshot's downlink, and its uplink if there is one."""
    stack = stack_around(snapshots, draw)
    return [gains[draw - stack.first] for gains in stack.directions]


def _with_channel_keys(scenario: Scenario, **keys: Any) -> Scenario:
    return scenario.model_copy(update={"channel": scenario.channel.model_copy(update=keys)})


def _as_tuples(gains: Floats) -> tuple[Any, ...]:
    return tuple(gains.tolist()) if gains.ndim == 1 else tuple(map(tuple, gains.tolist()))


@contextmanager
def _naming(draw: int) -> Iterator[None]:
    """Put the snapshot's number between an error's key and its cause."""
    try:
        yield
    except InputError as error:
        cause = str(error).removeprefix(f"{RESPONSE_KEYS}: ").removeprefix("channel.response_file: ")
        raise InputError(f"{RESPONSE_KEYS}: snapshot {draw}: {cause}") from None
