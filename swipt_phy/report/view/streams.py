"""What tables, plots and pages all say of streams, simulated or captured."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from swipt_phy.link.results import SubchannelResult

if TYPE_CHECKING:
    from swipt_phy.sdr.results import ExportedSubchannel, ReceivedSubchannel

    Stream = SubchannelResult | ReceivedSubchannel

IS_SINR = "Distortion and interference count as noise, so a measured SNR is an SINR."


def snr_gap_db(stream: SubchannelResult) -> float | None:
    """Return measured less predicted SNR, if there are both."""
    if stream.measured_snr_db is None or stream.predicted_snr_db is None:
        return None
    gap_db = stream.measured_snr_db - stream.predicted_snr_db
    return gap_db if math.isfinite(gap_db) else None


def compared(streams: Sequence[SubchannelResult]) -> list[SubchannelResult]:
    return [stream for stream in streams if snr_gap_db(stream) is not None]


def farthest(streams: Sequence[SubchannelResult]) -> SubchannelResult | None:
    """Return the stream whose SNR lies farthest from its prediction."""
    return max(compared(streams), key=lambda stream: abs(snr_gap_db(stream) or 0), default=None)


def block_counts(streams: "Sequence[Stream]") -> tuple[int, int]:
    """Return the counts of code blocks lost and sent."""
    return sum(s.block_errors or 0 for s in streams), sum(s.blocks or 0 for s in streams)


def bler(lost: int, sent: int) -> str:
    return f"{100 * lost / sent:.3g} %"


def blocks_cell(stream: "Stream") -> str:
    return f"{stream.block_errors}/{stream.blocks}" if stream.blocks else "-"


def mcs_cell(stream: "Stream | ExportedSubchannel", unused: str = "-") -> str:
    """Return a stream's QAM and code rate, or `unused` if it carries no frames."""
    if stream.qam is None or stream.filler:
        return "filler" if stream.filler else unused
    return f"{stream.qam}, {stream.code_rate:.2f}" if stream.code_rate else str(stream.qam)
