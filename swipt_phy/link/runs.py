"""`run` and `transfer`: plan, simulate, judge."""

import numpy as np

from swipt_phy.arrays import Bools
from swipt_phy.errors import InputError
from swipt_phy.link.measurement import FrameOutcome
from swipt_phy.link.planning import Allocation, plan
from swipt_phy.link.results import RunResult, TransferResult
from swipt_phy.link.simulation import Simulation
from swipt_phy.link.summary import summarise
from swipt_phy.link.transmitter import Transmitter
from swipt_phy.parallel import Progress
from swipt_phy.scenario import ScenarioSource


def run(
    scenario: ScenarioSource,
    *,
    allocation: Allocation | None = None,
    workers: int = 1,
    keep_samples: bool = False,
    progress: Progress | None = None,
) -> RunResult:
    """Simulate a scenario sample by sample, and judge what was measured against what was predicted.

    `allocation` stands in for the scenario's policy. The result does not depend on `workers`, a
    count of cores. `keep_samples` fills the result's `stages`. `progress` gets (done, total).
    """
    planned = plan(scenario, allocation)
    simulation = Simulation(planned, workers=workers, keep_samples=keep_samples, progress=progress)
    return summarise(planned, simulation.observe())


def transfer(
    scenario: ScenarioSource, data: bytes, *, allocation: Allocation | None = None, workers: int = 1
) -> TransferResult:
    """Send `data` through a scenario's link and return what arrives, with the lost bytes marked.

    The bytes are spread over all coded streams. The run lasts `run.symbols`, or as long as they need.
    """
    if not isinstance(data, bytes | bytearray | memoryview):
        raise InputError(f"data: must be bytes, not {type(data).__name__}")
    planned = plan(scenario, allocation)
    if planned.scenario.rate.fec == "none":
        raise InputError(
            'rate.fec: a transfer needs "ldpc"; without its CRCs, wrong bytes would pass as good'
        )
    payload = np.frombuffer(bytes(data), np.uint8)
    received = np.zeros(payload.size, np.uint8)
    # The sub-channel that delivered each byte, or -1.
    carriers = np.full(payload.size, -1, np.int32)

    def deliver(transmitter: Transmitter, outcome: FrameOutcome) -> None:
        for k, stream in outcome.received.items():
            start, code = transmitter.payload_offset(outcome.number, k), transmitter.codecs[k].code
            if code and start < payload.size:
                size = min(code.payload_bytes, payload.size - start)
                received[start : start + size] = stream.payload[:size]
                by_block = np.where(stream.block_ok, k, -1)
                carriers[start : start + size] = np.repeat(by_block, np.diff(code.block_edges))[:size]

    simulation = Simulation(planned, workers=workers, keep_samples=False, progress=None)
    result = summarise(planned, simulation.observe(payload, deliver))
    is_powered = [result.mobiles[subchannel.mobile].powered for subchannel in result.subchannels]
    is_lost = ~np.array([*is_powered, False])[carriers]
    received[is_lost] = 0
    return TransferResult(
        data=received.tobytes(), lost=_runs(is_lost), complete=not is_lost.any(), run=result
    )


def _runs(marks: Bools) -> tuple[tuple[int, int], ...]:
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False)).tolist()
    return tuple(zip(edges[::2], edges[1::2], strict=True))
