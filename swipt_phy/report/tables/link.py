"""Allocations and runs as tables."""

from collections.abc import Sequence
from statistics import fmean

from swipt_phy.base.units import to_db
from swipt_phy.link.results import (
    AllocationResult,
    MobilePlan,
    MobileResult,
    RunResult,
    SubchannelPlan,
    SubchannelResult,
)
from swipt_phy.report.tables.link_budget import link_budget_rows
from swipt_phy.report.tables.rows import Columns, Rows, numbered, tabulate
from swipt_phy.report.tables.sharing import feeding_rows, interference_rows, owner_rows, place_columns
from swipt_phy.report.tables.terminal import show
from swipt_phy.report.view import link as view
from swipt_phy.report.view.model import aims, n_elements
from swipt_phy.report.view.sharing import counts_all, has_plain_owners
from swipt_phy.report.view.streams import blocks_cell, farthest, mcs_cell, snr_gap_db
from swipt_phy.report.view.text import dbm, milliwatts, number
from swipt_phy.scenario.response.warnings import how_read

_EVEN_DB = 0.1
_EXPOSURE: Columns[MobilePlan] = {
    "EIRP\ndBm": lambda m: dbm(m.eirp_w),
    "density\nW/m²": lambda m: number(m.power_density_w_per_m2, ".3g"),
}


def print_allocation(result: AllocationResult) -> None:
    show(
        view.title(result),
        how_read(result.scenario),
        _planned_stream_rows(result),
        interference_rows(result),
        _loss_rows(result),
        owner_rows(result),
        _planned_mobile_rows(result),
        view.why_off(result),
        feeding_rows(result),
        link_budget_rows(result),
        view.turns(result),
        view.training_cost(result),
        view.headroom(result.dac_headroom_db, result.adc_headroom_db),
        f"Spectral efficiency: {result.spectral_efficiency:.3f} bit/s/Hz",
        *result.warnings,
    )


def print_run(result: RunResult) -> None:
    show(
        f"{result.verdict.upper()}  {view.title(result)}",
        _listed(result.failures),
        how_read(result.scenario),
        stream_rows(result),
        effective_rows(result),
        interference_rows(result),
        _loss_rows(result),
        owner_rows(result),
        mobile_rows(result),
        view.why_off(result),
        view.harvest_reserve(result),
        feeding_rows(result),
        view.turns(result),
        view.training_cost(result),
        view.headroom(result.dac_headroom_db, result.adc_headroom_db),
        rate_rows(result) if result.spectral_efficiency else "",
        f"Throughput {result.throughput_bps / 1e6:.2f} Mbit/s, from {result.symbols} symbols "
        f"({result.samples} samples).\nTransmit power {result.transmit_power_w:.4g} W "
        f"of {result.scenario.base_station.power_w:.4g} W.",
        view.resolution(result),
        *result.warnings,
    )


def print_validation(results: Sequence[RunResult]) -> None:
    show(validation_rows(results), _listed(view.all_failures(results)), f"{view.pass_count(results)}.")


def stream_rows(result: RunResult) -> Rows:
    return numbered(
        "stream",
        result.subchannels,
        {
            **place_columns(result.subchannels, with_owner=not has_plain_owners(result)),
            **_data_power(result),
            "predicted\nSNR dB": lambda s: number(s.predicted_snr_db),
            "measured\nSNR dB": lambda s: number(s.measured_snr_db),
            "±\ndB": lambda s: number(s.tolerance_db),
            "MCS\nQAM, rate": lambda s: "-" if s.mobile is None else mcs_cell(s, unused="off"),
            "uncoded\nBER": lambda s: number(s.bit_errors / s.bits if s.bits else None, ".1e"),
            "BLER\nblocks": blocks_cell,
            "goodput\nbit/sym": lambda s: number(s.goodput),
        },
    )


def effective_rows(result: RunResult) -> Rows | str:
    """Where a stream's subcarriers differ, its rate follows the effective SNR and not the mean."""
    pairs = [(s.predicted_snr_db, s.predicted_effective_snr_db) for s in result.subchannels]
    if not any(mean and effective and abs(mean - effective) > _EVEN_DB for mean, effective in pairs):
        return ""
    columns: Columns[SubchannelResult] = {
        "predicted effective\nSNR dB": lambda s: number(s.predicted_effective_snr_db),
        "measured effective\nSNR dB": lambda s: number(s.effective_snr_db),
    }
    return numbered("stream", result.subchannels, columns)


def mobile_rows(result: RunResult) -> Rows:
    columns: Columns[MobileResult] = {"state\n": view.state}
    if result.scenario.link == "uplink":
        columns["sent\nmW"] = lambda m: milliwatts(m.sent_power_w)
    else:
        columns["split\nratio"] = lambda m: number(m.split_ratio, ".3g")
    columns |= {
        "predicted\nmW": lambda m: milliwatts(m.predicted_harvest_w),
        "unplanned\nRF mW": lambda m: milliwatts(m.neglected_harvest_w, ".2g"),
        "harvested\nmW": lambda m: milliwatts(m.measured_harvest_w),
        "±\nmW": lambda m: milliwatts(m.harvest_tolerance_w, ".2g"),
    }
    if result.scenario.impairments.beam == "trained":
        columns["beam\ngain"] = lambda m: number(m.beam_gain, ".3f")
    return numbered("mobile", result.mobiles, columns | _EXPOSURE)


def rate_rows(result: RunResult) -> Rows:
    parts = result.rate_breakdown
    is_papers = not (result.scenario.plans_for_parts or counts_all(result))
    steps = {
        "the paper's rate" if is_papers else "predicted rate": parts.shannon,
        "  coding and modulation (MCS)": -parts.coding_and_modulation,
        "  lost blocks (BLER)": -parts.lost_blocks,
        "goodput": result.goodput,
        "  pilots": -parts.pilots,
        "  preamble and header": -parts.preamble_and_header,
        "  cyclic prefix (CP)": -parts.cyclic_prefix,
        "  guard band": -parts.guard_band,
        "delivered": parts.delivered,
    }
    return Rows(["rate", "bit/s/Hz"], [[name, number(value, "z.3f")] for name, value in steps.items()])


def validation_rows(results: Sequence[RunResult]) -> Rows:
    columns: Columns[RunResult] = {
        "configuration\n": lambda r: r.scenario.configuration,
        "verdict\n": lambda r: "pass" if r.verdict == "pass" else "FAIL",
        "SNR\ngap dB": lambda r: number(snr_gap_db(s) if (s := farthest(r.subchannels)) else None, "+z.3f"),
        "harvest\ngap %": lambda r: number(view.largest_harvest_gap_percent(r), "+z.2f"),
        "paper\nbit/s/Hz": lambda r: number(r.spectral_efficiency),
        "goodput\nbit/s/Hz": lambda r: number(r.goodput),
        "net\nMbit/s": lambda r: number(r.throughput_bps / 1e6, ".1f"),
    }
    return tabulate(results, columns)


def _planned_stream_rows(result: AllocationResult) -> Rows:
    columns: Columns[SubchannelPlan] = place_columns(result.subchannels, with_owner=True)
    # A stream without an owner has no one gain.
    columns["down gain\ndB"] = lambda s: "-" if s.mobile is None else number(to_db(s.downlink_gain))
    if result.subchannels[0].uplink_gain is not None:
        columns["up gain\ndB"] = lambda s: "-" if s.mobile is None else number(to_db(s.uplink_gain or 0))
    if result.subchannels[0].tone_power_w is not None:
        columns["tone\nW"] = lambda s: number(s.tone_power_w, ".4g")
    columns |= _data_power(result)
    if result.scenario.plans_for_parts:
        columns["ideal\nSNR dB"] = lambda s: number(s.ideal_snr_db)
    columns["SNR\ndB"] = lambda s: number(s.predicted_snr_db)
    table, targets = numbered("stream", result.subchannels, columns), aims(result)
    if targets is None or n_elements(result.scenario) == 1:
        return table
    if targets.tolist() != [stream.mobile for stream in result.subchannels]:
        table.headings.append("tone at\nmobile" if result.scenario.has_tones else "beam at\nmobile")
        for row, stream, target in zip(table.rows, result.subchannels, targets, strict=True):
            is_sent = stream.tone_power_w if result.scenario.has_tones else stream.downlink_power_w
            row.append(str(target) if is_sent else "-")
    return table


def _loss_rows(result: AllocationResult) -> Rows | str:
    """Return each part's share of the streams' loss: on average, and in the one that loses most."""
    losses = [stream.losses_db for stream in result.subchannels if stream.losses_db]
    if not losses:
        return ""
    by_part = {part: [each[part] for each in losses] for part in losses[0]}
    by_part["all together"] = [sum(each.values()) for each in losses]
    rows = [[part, number(fmean(each), "z.2f"), number(max(each), "z.2f")] for part, each in by_part.items()]
    return Rows(["share of the predicted SNR loss", "mean dB", "worst dB"], rows)


def _planned_mobile_rows(result: AllocationResult) -> Rows:
    columns: Columns[MobilePlan] = {
        "state\n": lambda m: "on" if m.active else "off",
        "split\nratio": lambda m: number(m.split_ratio, ".4g"),
        "RF input\nmW": lambda m: milliwatts(m.predicted_rf_input_w),
        "harvest\nmW": lambda m: milliwatts(m.predicted_harvest_w),
    }
    return numbered("mobile", result.mobiles, columns | _EXPOSURE)


def _data_power(result: AllocationResult) -> Columns[SubchannelPlan]:
    if result.scenario.link == "uplink":
        return {"power\nmW": lambda s: milliwatts(s.uplink_power_w, ".3g")}
    return {"power\nW": lambda s: number(s.downlink_power_w, ".3g")}


def _listed(lines: Sequence[str]) -> str:
    return "\n".join(f"- {line}" for line in lines)
