"""Warnings where the count of sub-channels does not suit the waveform's subcarriers."""

from collections.abc import Iterator

from swipt_phy.dsp.frame import MIN_SYNC_SUBCARRIERS
from swipt_phy.plan.prediction import is_too_narrow
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.waveform import load_waveform

_MOST_EMPTY = 0.1


def too_narrow(scenario: Scenario) -> Iterator[str]:
    if is_too_narrow(scenario):
        waveform, count = scenario.resolved_waveform(), scenario.channel.subchannels
        most = waveform.used_subcarriers // MIN_SYNC_SUBCARRIERS
        dense, cure = load_waveform("dense"), "use a waveform with more subcarriers"
        if (
            dense.sample_rate_hz == waveform.sample_rate_hz
            and count * MIN_SYNC_SUBCARRIERS <= dense.used_subcarriers
        ):
            cure = 'set waveform = "dense"'
        yield (
            f"No data can arrive at any power: the pilot receiver needs at least {MIN_SYNC_SUBCARRIERS} "
            f"subcarriers in each sub-channel, and the waveform has {waveform.used_subcarriers} in all. "
            f"Set channel.subchannels to at most {most}, or {cure}."
        )


def left_empty(scenario: Scenario) -> Iterator[str]:
    """Sub-channels that are wide enough to synchronise on spend more on pilots and header.

    That can cost more than the empty subcarriers, so the cure is a count of the same kind,
    and not the dense waveform.
    """
    used, count = scenario.resolved_waveform().used_subcarriers, scenario.channel.subchannels
    if count <= used and used % count > _MOST_EMPTY * used and not is_too_narrow(scenario):
        most = used // MIN_SYNC_SUBCARRIERS
        alike = range(1, most + 1) if count <= most else range(most + 1, used + 1)
        nearest = min((k for k in alike if used % k <= _MOST_EMPTY * used), key=lambda k: abs(k - count))
        yield (
            f"With {count} sub-channels of equal width, {used % count} of the waveform's {used} subcarriers "
            f"stay empty, which lowers the throughput. With channel.subchannels = {nearest}, "
            f"{used % nearest or 'none'} would stay empty."
        )
