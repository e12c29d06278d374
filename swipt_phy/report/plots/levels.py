"""Plots of the results that hold only a few levels: a harvest, an emulation and an export."""

import numpy as np
from matplotlib.axes import Axes

from swipt_phy.base.units import w_to_dbm, watts
from swipt_phy.report.plots.drawing import (
    explain_empty,
    legend_above,
    marker_size,
    stream_axis,
    widen_db_axis,
)
from swipt_phy.report.plots.style import BLUE, GREEN, GREY, ORANGE
from swipt_phy.sdr.results import EmulateResult, ExportResult
from swipt_phy.study.harvest import HarvestResult


def harvested_levels(ax: Axes, result: HarvestResult) -> Axes:
    if result.rf_input_w:
        ax.set_title(f"Efficiency: {100 * result.dc_w / result.rf_input_w:.3g} %")
    return _draw_levels(ax, {"RF input": result.rf_input_w, "DC output": result.dc_w})


def emulated_levels(ax: Axes, result: EmulateResult) -> Axes:
    powers_w = {
        "played": result.power_w,
        "to the rectenna": result.rf_input_w,
        "harvested": result.measured_harvest_w,
        "to the radio": result.captured_w,
        "radio's full scale": result.full_scale_w,
    }
    return _draw_levels(ax, {name: power_w for name, power_w in powers_w.items() if power_w is not None})


def exported_snr(ax: Axes, result: ExportResult) -> Axes:
    """Draw what the plan expects of each exported stream, beside what it needs and what the DAC allows."""
    streams = result.recordings[0].subchannels if result.recordings else ()
    stream_axis(ax, streams)
    for field, label, marker, colour in (
        ("predicted_snr_db", "predicted", "o", BLUE),
        ("required_snr_db", "needed to decode", "^", ORANGE),
        ("dac_ceiling_db", "DAC's ceiling", "v", GREY),
    ):
        # In an uplink, each mobile's recording holds some of the streams.
        points = [
            (k, getattr(stream, field))
            for recording in result.recordings
            if recording.content != "tones"
            for k, stream in enumerate(recording.subchannels)
            if getattr(stream, field) is not None
        ]
        if points:
            ax.plot(*np.transpose(points), marker, color=colour, ms=marker_size(len(streams)), label=label)
    if not ax.lines:
        explain_empty(ax, "No data was exported")
    ax.set_ylabel("SNR (dB)")
    widen_db_axis(ax)
    legend_above(ax)
    return ax


def _draw_levels(ax: Axes, powers_w: dict[str, float]) -> Axes:
    """Draw a bar for each power, from 10 dB below the weakest. DC powers are green."""
    levels_dbm = {name: w_to_dbm(power_w) for name, power_w in powers_w.items() if power_w > 0}
    floor_dbm = min(levels_dbm.values(), default=0) - 10
    top_dbm = max(levels_dbm.values(), default=0)
    lengths_db = [levels_dbm.get(name, floor_dbm) - floor_dbm for name in powers_w]
    colours = [GREEN if name in ("DC output", "harvested") else BLUE for name in powers_w]
    bars = ax.barh(list(powers_w), lengths_db, 0.5, floor_dbm, color=colours)
    ax.bar_label(bars, list(map(watts, powers_w.values())), padding=3, fontsize="small")
    ax.set(xlabel="Power (dBm)", xlim=(floor_dbm, top_dbm + 0.2 * (top_dbm - floor_dbm)))
    ax.invert_yaxis()
    ax.grid(visible=False, axis="y")
    return ax
