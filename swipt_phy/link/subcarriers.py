"""Warnings where the count of sub-channels does not suit the waveform's subcarriers."""

from collections.abc import Iterator

from swipt_phy.base.notices import Kind, Notice
from swipt_phy.dsp.frame import MIN_SYNC_SUBCARRIERS
from swipt_phy.plan.prediction import is_too_narrow
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.waveform import load_waveform

_MAX_EMPTY_SHARE = 0.1  # of the waveform's subcarriers


def too_narrow(scenario: Scenario, kind: Kind = "infeasible") -> Iterator[Notice]:
    """Warn if the pilot receiver cannot synchronise. A plan that does not know it gives another `kind`."""
    if not is_too_narrow(scenario):
        return
    waveform = scenario.resolved_waveform()
    dense = load_waveform("dense")
    needed_subcarriers = scenario.channel.subchannels * MIN_SYNC_SUBCARRIERS
    cure = "use a waveform with more subcarriers"
    if dense.sample_rate_hz == waveform.sample_rate_hz and needed_subcarriers <= dense.used_subcarriers:
        cure = 'set waveform = "dense"'
    yield Notice(
        f"No data can arrive at any power: the pilot receiver needs at least {MIN_SYNC_SUBCARRIERS} "
        f"subcarriers in each sub-channel, and the waveform has {waveform.used_subcarriers} in all. "
        f"Set channel.subchannels to at most {waveform.used_subcarriers // MIN_SYNC_SUBCARRIERS}, or {cure}.",
        kind,
        code="subchannels-too-narrow",
    )


def left_empty(scenario: Scenario) -> Iterator[Notice]:
    """Warn if sub-channels of equal width leave many subcarriers over, and name a count that does not.

    Sub-channels that are wide enough to synchronise on spend more on pilots and header. That can cost more
    than the empty subcarriers, so the count named lies on the same side of that width.
    """
    n_subcarriers = scenario.resolved_waveform().used_subcarriers
    n_subchannels = scenario.channel.subchannels

    def wastes_little(count: int) -> bool:
        return n_subcarriers % count <= _MAX_EMPTY_SHARE * n_subcarriers

    if n_subchannels > n_subcarriers or wastes_little(n_subchannels) or is_too_narrow(scenario):
        return
    max_with_sync = n_subcarriers // MIN_SYNC_SUBCARRIERS
    if n_subchannels <= max_with_sync:
        counts = range(1, max_with_sync + 1)
    else:
        counts = range(max_with_sync + 1, n_subcarriers + 1)
    nearest = min(filter(wastes_little, counts), key=lambda count: abs(count - n_subchannels))
    yield Notice(
        f"With {n_subchannels} sub-channels of equal width, {n_subcarriers % n_subchannels} of the "
        f"waveform's {n_subcarriers} subcarriers stay empty, which lowers the throughput. "
        f"With channel.subchannels = {nearest}, {n_subcarriers % nearest or 'none'} would stay empty.",
        "model",
        code="empty-subcarriers",
    )
