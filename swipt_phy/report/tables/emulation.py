"""An emulation, in a few lines."""

from swipt_phy.inputs import shown
from swipt_phy.report.tables.terminal import show
from swipt_phy.report.view.text import dbm
from swipt_phy.sdr.results import EmulateResult


def print_emulation(result: EmulateResult) -> None:
    way = "from" if result.direction == "uplink" else "to"
    lines = [f"{result.scenario.configuration}: {dbm(result.power_w)} dBm {way} mobile {result.mobile}."]
    if result.split_ratio is not None:
        lines.append(f"The split ratio is {result.split_ratio:.4g}.")
    if result.rf_input_w is not None and result.measured_harvest_w is not None:
        lines.append(
            f"The {result.scenario.rectenna.model} rectenna makes {result.measured_harvest_w:.4g} W of DC "
            f"from {result.rf_input_w:.4g} W of RF."
        )
    lines.append(f"The radio ({result.radio}) gets {dbm(result.captured_w)} dBm.")
    if result.calibration_db is not None:
        lines[-1] += f" Its --calibration-db is {result.calibration_db:.2f}."
    show("\n".join(lines), f"Wrote {result.samples:,} samples: {shown(result.meta_path)}")
