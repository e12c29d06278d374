"""The report of `emulate`."""

from collections.abc import Iterator

from swipt_phy.base.units import watts
from swipt_phy.inputs import shown
from swipt_phy.report.blocks import Block, Section
from swipt_phy.report.view.text import dbm, link_kind
from swipt_phy.scenario.response.warnings import describe_response
from swipt_phy.sdr.results import EmulateResult


def _levels(result: EmulateResult) -> Iterator[Block]:
    """Follow the power from the transmitter to the rectenna and the capturing radio."""
    preposition = "from" if result.direction == "uplink" else "to"
    lines = [f"{link_kind(result.scenario)}: {dbm(result.power_w)} dBm {preposition} mobile {result.mobile}."]
    if result.split_ratio is not None:
        lines.append(f"The split ratio is {result.split_ratio:.4g}.")
    if result.rf_input_w is not None and result.measured_harvest_w is not None:
        lines.append(
            f"The {result.scenario.rectenna.model} rectenna makes {watts(result.measured_harvest_w)} of DC "
            f"from {watts(result.rf_input_w)} of RF."
        )
    radio = f"The radio ({result.radio}) gets {dbm(result.captured_w)} dBm."
    if result.calibration_db is not None:
        radio += f" To receive it, use --calibration-db {result.calibration_db:.2f}."
    yield "\n".join([*lines, radio])


def _files(result: EmulateResult) -> Iterator[Block]:
    yield describe_response(result.scenario)
    yield f"Wrote {result.samples:,} samples: {shown(result.meta_path or result.data_path)}"


SECTIONS = (Section(_levels), Section(_files))
