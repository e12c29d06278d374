"""Allocations and runs as rows of text, for the terminal and for pages."""

from collections.abc import Callable, Sequence

from swipt_phy.link.results import AllocationResult, RunResult, SubchannelPlan
from swipt_phy.report.tables.terminal import Rows, console, table
from swipt_phy.report.view.streams import format_cell, snr_gap_db
from swipt_phy.report.view.text import dbm, number
from swipt_phy.units import to_db


def print_allocation(result: AllocationResult) -> None:
    _print(
        title(result),
        power_rows(result),
        planned_mobile_rows(result),
        f"Spectral efficiency: {result.spectral_efficiency:.3f} bit/s/Hz",
        *notes(result),
    )


def print_run(result: RunResult) -> None:
    _print(
        f"{result.verdict.upper()}  {title(result)}",
        *(["\n".join(f"- {failure}" for failure in result.failures)] if result.failures else []),
        stream_rows(result),
        mobile_rows(result),
        *([rate_rows(result)] if result.feasible else []),
        totals(result),
        *notes(result),
    )


def print_validation(results: Sequence[RunResult]) -> None:
    failures = [f"- {r.scenario.configuration}: {failure}" for r in results for failure in r.failures]
    passed = sum(result.verdict == "pass" for result in results)
    _print(
        validation_rows(results),
        *(["\n".join(failures)] if failures else []),
        f"{passed} of {len(results)} configurations pass.",
    )


def _print(*parts: str | Rows) -> None:
    out = console()
    for index, part in enumerate(parts):
        if index:
            out.print()
        out.print(part if isinstance(part, str) else table(*part))


def title(result: AllocationResult) -> str:
    scenario = result.scenario
    policy = "own allocation" if result.own_allocation else f"policy {scenario.policy}"
    return f"{scenario.configuration}, {policy}, seed {scenario.seed}"


def totals(result: RunResult) -> str:
    return (
        f"Throughput {result.throughput_bps / 1e6:.2f} Mbit/s, from {result.symbols} symbols "
        f"({result.samples} samples).\nTransmit power {result.transmit_power_w:.4g} W "
        f"of {result.scenario.base_station.power_w:.4g} W."
    )


def notes(result: AllocationResult) -> list[str]:
    budget_w = result.scenario.base_station.power_w
    if result.feasible:
        if result.scenario.policy == "optimal" and not result.provably_optimal and not result.own_allocation:
            bound = f"; it is within {result.optimality_gap:.2g} bit/s/Hz" if result.optimality_gap else ""
            return [f"This plan is not proven optimal{bound}."]
        return []
    if result.required_power_w is None:
        cause = (
            "this allocation serves no stream"
            if result.own_allocation
            else "no transmit power serves a stream"
        )
        return [f"Infeasible: {cause}."]
    step = f" ({to_db(result.required_power_w / budget_w):+.2f} dB)" if budget_w else ""
    return [
        f"Infeasible: the first stream needs {result.required_power_w:.4g} W, "
        f"{result.extra_power_w:.4g} W more{step} than the budget of {budget_w:.4g} W."
    ]


def power_rows(result: AllocationResult) -> Rows:
    columns: dict[str, Callable[[SubchannelPlan], str | None]] = {
        "mobile\n": lambda s: str(s.mobile),
        "down gain\ndB": lambda s: number(to_db(s.downlink_gain)),
        "up gain\ndB": lambda s: None if s.uplink_gain is None else number(to_db(s.uplink_gain)),
        "tone\nW": lambda s: None if s.tone_power_w is None else number(s.tone_power_w, ".4g"),
        _power_heading(result): _data_power,
        "SNR\ndB": lambda s: number(s.predicted_snr_db),
    }
    shown = {name: cell for name, cell in columns.items() if cell(result.subchannels[0]) is not None}
    rows = [[str(k), *(str(cell(s)) for cell in shown.values())] for k, s in enumerate(result.subchannels)]
    return Rows(["stream\n", *shown], rows)


def _power_heading(result: AllocationResult) -> str:
    return "power\nmW" if result.scenario.link == "uplink" else "power\nW"


def _data_power(subchannel: SubchannelPlan) -> str:
    uplink_w = subchannel.uplink_power_w
    return number(subchannel.downlink_power_w if uplink_w is None else 1e3 * uplink_w, ".3g")


def planned_mobile_rows(result: AllocationResult) -> Rows:
    headings = [
        "mobile\n",
        "state\n",
        "split\nratio",
        "RF input\nmW",
        "harvest\nmW",
        "EIRP\ndBm",
        "density\nW/m²",
    ]
    rows = [
        [
            str(m),
            "on" if mobile.active else "off",
            number(mobile.split_ratio, ".4g"),
            _milliwatts(mobile.predicted_rf_input_w),
            _milliwatts(mobile.predicted_harvest_w),
            dbm(mobile.eirp_w),
            number(mobile.power_density_w_per_m2, ".3g"),
        ]
        for m, mobile in enumerate(result.mobiles)
    ]
    return Rows(headings, rows)


def stream_rows(result: RunResult) -> Rows:
    headings = [
        "stream\n",
        _power_heading(result),
        "predicted\nSNR dB",
        "measured\nSNR dB",
        "±\ndB",
        "QAM,\ncode rate",
    ]
    headings += ["uncoded\nBER", "blocks\nlost", "goodput\nbit/sym"]
    rows = [
        [
            str(k),
            _data_power(s),
            number(s.predicted_snr_db),
            number(s.measured_snr_db),
            number(s.tolerance_db),
            format_cell(s, unused="off"),
            number(s.bit_errors / s.bits if s.bits else None, ".1e"),
            f"{s.block_errors}/{s.blocks}" if s.blocks else "-",
            number(s.goodput),
        ]
        for k, s in enumerate(result.subchannels)
    ]
    return Rows(headings, rows)


def mobile_rows(result: RunResult) -> Rows:
    is_uplink = result.scenario.link == "uplink"
    headings = [
        "mobile\n",
        "state\n",
        "sent\nmW" if is_uplink else "split\nratio",
        "predicted\nmW",
        "neglected\nmW",
    ]
    headings += ["harvested\nmW", "±\nmW", "EIRP\ndBm", "density\nW/m²"]
    rows = [
        [
            str(m),
            "off" if not mobile.active else "on" if mobile.powered else "short",
            _milliwatts(mobile.sent_power_w) if is_uplink else number(mobile.split_ratio, ".3g"),
            _milliwatts(mobile.predicted_harvest_w),
            number(1e3 * mobile.neglected_harvest_w, ".2g"),
            _milliwatts(mobile.measured_harvest_w),
            number(1e3 * mobile.harvest_tolerance_w, ".2g"),
            dbm(mobile.eirp_w),
            number(mobile.power_density_w_per_m2, ".3g"),
        ]
        for m, mobile in enumerate(result.mobiles)
    ]
    return Rows(headings, rows)


def rate_rows(result: RunResult) -> Rows:
    parts = result.rate_breakdown
    steps = {
        "the paper's rate": parts.shannon,
        "  coding and modulation": -parts.coding_and_modulation,
        "  lost blocks": -parts.lost_blocks,
        "goodput": result.goodput,
        "  pilots": -parts.pilots,
        "  preamble and header": -parts.preamble_and_header,
        "  cyclic prefix": -parts.cyclic_prefix,
        "  guard band": -parts.guard_band,
        "delivered": parts.delivered,
    }
    return Rows(["rate", "bit/s/Hz"], [[name, number(value, "z.3f")] for name, value in steps.items()])


def validation_rows(results: Sequence[RunResult]) -> Rows:
    headings = ["configuration\n", "verdict\n", "SNR\ngap dB", "harvest\ngap %", "paper\nbit/s/Hz"]
    headings += ["goodput\nbit/s/Hz", "net\nMbit/s"]
    rows = []
    for result in results:
        snr_gaps_db = [gap_db for gap_db in map(snr_gap_db, result.subchannels) if gap_db is not None]
        # Neglected power is RF, so it adds to the DC prediction only for an ideal rectenna.
        is_ideal = result.scenario.rectenna.model == "ideal"
        harvest_gaps = [
            100 * (m.measured_harvest_w / (m.predicted_harvest_w + is_ideal * m.neglected_harvest_w) - 1)
            for m in result.mobiles
            if m.active and m.predicted_harvest_w
        ]
        rows.append(
            [
                result.scenario.configuration,
                result.verdict if result.verdict == "pass" else "FAIL",
                number(max(snr_gaps_db, key=abs, default=None), "+z.3f"),
                number(max(harvest_gaps, key=abs, default=None), "+z.2f"),
                number(result.spectral_efficiency),
                number(result.goodput),
                number(result.throughput_bps / 1e6, ".1f"),
            ]
        )
    return Rows(headings, rows)


def _milliwatts(power_w: float | None) -> str:
    return number(None if power_w is None else 1e3 * power_w, ".4g")
