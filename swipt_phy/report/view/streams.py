"""Figures of streams, simulated or captured."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from swipt_phy.link.results import SubchannelResult

if TYPE_CHECKING:
    from swipt_phy.sdr.results import ExportedSubchannel, ReceivedSubchannel

    MeasuredStream = SubchannelResult | ReceivedSubchannel

SNR_IS_SINR = "Distortion and interference count as noise, so a measured SNR is an SINR."


def snr_gap_db(stream: SubchannelResult) -> float | None:
    """Return measured minus predicted SNR, if there are both."""
    if stream.measured_snr_db is None or stream.predicted_snr_db is None:
        return None
    gap_db = stream.measured_snr_db - stream.predicted_snr_db
    return gap_db if math.isfinite(gap_db) else None


def compared_streams(streams: Sequence[SubchannelResult]) -> list[SubchannelResult]:
    """Return those with both a measured and a predicted SNR."""
    return [stream for stream in streams if snr_gap_db(stream) is not None]


def stream_with_largest_gap(streams: Sequence[SubchannelResult]) -> SubchannelResult | None:
    return max(compared_streams(streams), key=lambda stream: abs(snr_gap_db(stream) or 0), default=None)


def block_counts(streams: "Sequence[MeasuredStream]") -> tuple[int, int]:
    """Return the counts of code blocks lost and sent."""
    n_lost = sum(stream.block_errors or 0 for stream in streams)
    n_sent = sum(stream.blocks or 0 for stream in streams)
    return n_lost, n_sent


def bler_text(n_lost: int, n_sent: int) -> str:
    return f"{100 * n_lost / n_sent:.3g} %"


def blocks_text(stream: "MeasuredStream") -> str:
    return f"{stream.block_errors}/{stream.blocks}" if stream.blocks else "-"


def mcs_text(stream: "MeasuredStream | ExportedSubchannel", unused: str = "-") -> str:
    """Return a stream's QAM order and code rate, or `unused` if it carries no frames."""
    if stream.filler:
        return "filler"
    if stream.qam is None:
        return unused
    return f"{stream.qam}, {stream.code_rate:.2f}" if stream.code_rate else str(stream.qam)
