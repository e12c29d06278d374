"""What tables, plots and pages all say of streams, simulated or captured."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from swipt_phy.link.results import SubchannelResult

if TYPE_CHECKING:
    from swipt_phy.sdr.results import ExportedSubchannel, ReceivedSubchannel


def snr_gap_db(stream: SubchannelResult) -> float | None:
    if stream.measured_snr_db is None or stream.predicted_snr_db is None:
        return None
    gap_db = stream.measured_snr_db - stream.predicted_snr_db
    return gap_db if math.isfinite(gap_db) else None


def block_counts(streams: "Sequence[SubchannelResult | ReceivedSubchannel]") -> tuple[int, int]:
    """Return the counts of code blocks lost and sent."""
    return sum(s.block_errors or 0 for s in streams), sum(s.blocks or 0 for s in streams)


def format_cell(
    stream: "SubchannelResult | ExportedSubchannel | ReceivedSubchannel", unused: str = "-"
) -> str:
    """Return a stream's QAM and code rate, or `unused` if it carries no frames."""
    if stream.qam is None or stream.filler:
        return "filler" if stream.filler else unused
    return f"{stream.qam}, {stream.code_rate:.2f}" if stream.code_rate else str(stream.qam)
