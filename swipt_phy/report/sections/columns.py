"""Columns that several tables share."""

from collections.abc import Sequence
from typing import Any

from swipt_phy.link.results import AllocationResult, MobilePlan, SubchannelPlan
from swipt_phy.report.blocks import Columns
from swipt_phy.report.view.sharing import is_by_subchannel
from swipt_phy.report.view.streams import mcs_text
from swipt_phy.report.view.text import dbm, number, quantity

EXPOSURE_COLUMNS: Columns[MobilePlan] = {
    "EIRP\ndBm": lambda mobile: dbm(mobile.eirp_w),
    "power\ndensity": lambda mobile: quantity(mobile.power_density_w_per_m2, "W/m²", 3),
}
# Of an exported or a received stream.
MCS_COLUMNS: Columns[Any] = {
    "MCS\nQAM, rate": mcs_text,
    "needs\nSNR dB": lambda stream: number(stream.required_snr_db, ".1f"),
}


def assignment_columns(streams: Sequence[Any], *, with_owner: bool) -> Columns[Any]:
    """Return each stream's sub-channel, unless that is its own number, and its mobile."""
    columns: Columns[Any] = {}
    if not is_by_subchannel(streams):
        columns["sub-\nchannel"] = lambda stream: str(stream.subchannel)
    if with_owner:
        columns["mobile\n"] = lambda stream: "energy" if stream.mobile is None else str(stream.mobile)
    return columns


def data_power_column(result: AllocationResult) -> Columns[SubchannelPlan]:
    if result.scenario.link == "uplink":
        return {"power\n": lambda stream: quantity(stream.uplink_power_w, "W", 3)}
    return {"power\n": lambda stream: quantity(stream.downlink_power_w, "W", 3)}
