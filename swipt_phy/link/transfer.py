"""`transfer`: a run that carries the user's bytes."""

from __future__ import annotations

import math

import numpy as np

from swipt_phy.base.arrays import Bools
from swipt_phy.base.errors import InputError
from swipt_phy.chain.decoding import ReceivedStream
from swipt_phy.chain.own_parts import Parts, checked_parts
from swipt_phy.chain.player import Player
from swipt_phy.channel import draw_channel, equal_frames
from swipt_phy.link.results import TransferResult
from swipt_phy.link.runs import play
from swipt_phy.link.summary import summarise
from swipt_phy.link.verdict import judge
from swipt_phy.plan.allocation import Allocation
from swipt_phy.plan.planning import make_plan, scenario_for
from swipt_phy.plan.settings import radio_settings
from swipt_phy.scenario import ScenarioSource

_UNDELIVERED = -1


def transfer(
    scenario: ScenarioSource,
    data: bytes,
    *,
    allocation: Allocation | None = None,
    workers: int = 1,
    parts: Parts | None = None,
) -> TransferResult:
    """Send `data` through a scenario's link and return what arrives, with the lost bytes marked.

    The bytes are spread over all coded streams. The run lasts `run.symbols`, or as long as they need.

    Args:
        scenario: a `Scenario`, a preset's name, a TOML file's path or a mapping.
        data: the bytes to send.
        allocation: your own design, in place of the scenario's policy.
        workers: how many cores to use; the result is the same.
        parts: your own parts, as `run` takes them.

    Returns:
        The bytes that arrived, the ranges that were lost, and the run.

    Example:
        >>> sp.transfer({"run": {"symbols": 50}}, b"hello").data
        b'hello'
    """
    if not isinstance(data, bytes | bytearray | memoryview):
        raise InputError(f"data: must be bytes, not {type(data).__name__}")
    scenario = scenario_for(scenario, allocation)
    plan = make_plan(draw_channel(scenario), allocation)
    if scenario.rate.fec == "none":
        raise InputError(
            'rate.fec: a transfer needs "ldpc"; without its CRCs, wrong bytes would pass as good'
        )
    layout, n_frames = equal_frames(scenario)
    transmitter = radio_settings(plan).transmitter(layout)
    payload = np.frombuffer(bytes(data), np.uint8)
    if transmitter.frame_bytes:
        n_frames = max(n_frames, math.ceil(payload.size / transmitter.frame_bytes))
    received = np.zeros(payload.size, np.uint8)
    stream_of_byte = np.full(payload.size, _UNDELIVERED, np.int32)

    def deliver(frame_number: int, streams: dict[int, ReceivedStream]) -> None:
        for k, stream in streams.items():
            start = transmitter.payload_offset(frame_number, k)
            code = transmitter.codecs[k].code
            if code and start < payload.size:
                size = min(code.payload_bytes, payload.size - start)
                received[start : start + size] = stream.payload[:size]
                stream_of_block = np.where(stream.block_ok, k, _UNDELIVERED)
                block_bytes = np.diff(code.block_edges)
                stream_of_byte[start : start + size] = np.repeat(stream_of_block, block_bytes)[:size]

    player = Player(scenario.seeds, n_frames, workers)
    observed = play(plan, player, payload, deliver, checked_parts(parts, workers))
    # What reached a mobile that stayed off is lost too.
    powered_streams = np.flatnonzero(observed.powered[plan.design.owners])
    is_lost = ~np.isin(stream_of_byte, powered_streams)
    received[is_lost] = 0
    result = summarise(plan, observed, judge(plan, observed))
    return TransferResult(
        data=received.tobytes(),
        lost=_true_ranges(is_lost),
        complete=not is_lost.any(),
        run=result,
        warnings=result.warnings,
    )


def _true_ranges(marks: Bools) -> tuple[tuple[int, int], ...]:
    """Return the (start, stop) of each run of true values."""
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False)).tolist()
    return tuple(zip(edges[::2], edges[1::2], strict=True))
