"""Each stream's SNR and goodput, beside what theory says."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.link.results import RunResult, SubchannelResult
from swipt_phy.report.plots.drawing import (
    explain_empty,
    legend_above,
    legend_beside,
    marker_size,
    require,
    set_provisional_ylim,
    stream_axis,
    widen_db_axis,
    wrap_labels,
)
from swipt_phy.report.plots.style import BLUE, COLOURS, GREY, ORANGE
from swipt_phy.report.view.link import running_share
from swipt_phy.report.view.streams import compared_streams, snr_gap_db
from swipt_phy.sdr.results import ReceivedSubchannel, ReceiveResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NO_STREAM = "No stream was measured"
_RUN_MARKERS = "osD^vP<>"
_RUN_COLOURS = COLOURS[:-1]  # the last, yellow, is too faint for small markers
_SHANNON_MARGIN_DB = 4  # by which the curve extends beyond the measured SNRs


def snr(ax: Axes, result: RunResult | ReceiveResult) -> Axes:
    """Draw each stream's measured SNR and tolerance, beside its prediction and, in a capture, its need.

    Args:
        ax: the matplotlib Axes to draw on.
        result: the result of `run` or `receive`.

    Returns:
        `ax`.

    Example:
        >>> from matplotlib.figure import Figure
        >>> scenario = sp.load_scenario("single-downlink-fixed", {"run.symbols": 20})
        >>> result = sp.run(scenario)
        >>> ax = sp.plots.snr(Figure().subplots(), result)
    """
    if not isinstance(result, ReceiveResult):
        require(result, RunResult)
    stream_axis(ax, result.subchannels)
    ax.set_ylabel("SNR (dB)")
    if isinstance(result, ReceiveResult):
        is_drawn = _draw_captured(ax, result.subchannels)
    else:
        is_drawn = _draw_simulated(ax, result.subchannels)
    if not is_drawn:
        explain_empty(ax, _NO_STREAM)
        return ax
    ax.margins(y=0.12)
    widen_db_axis(ax)
    legend_above(ax)
    return ax


def snr_gap(ax: Axes, result: RunResult) -> Axes:
    """Draw measured minus predicted SNR. A stream agrees with theory if its error bar crosses zero.

    Args:
        ax: the matplotlib Axes to draw on.
        result: the result of `run`.

    Returns:
        `ax`.

    Example:
        >>> from matplotlib.figure import Figure
        >>> scenario = sp.load_scenario("single-downlink-fixed", {"run.symbols": 20})
        >>> result = sp.run(scenario)
        >>> ax = sp.plots.snr_gap(Figure().subplots(), result)
    """
    streams = require(result, RunResult).subchannels
    stream_axis(ax, streams)
    _draw_gaps(ax, range(len(streams)), streams, marker_size(len(streams)))
    return ax


def goodput(ax: Axes, result: RunResult) -> Axes:
    """Draw each stream's goodput at its measured SNR, under Shannon's limit.

    Args:
        ax: the matplotlib Axes to draw on.
        result: the result of `run`.

    Returns:
        `ax`.

    Example:
        >>> from matplotlib.figure import Figure
        >>> scenario = sp.load_scenario("single-downlink-fixed", {"run.symbols": 20})
        >>> result = sp.run(scenario)
        >>> ax = sp.plots.goodput(Figure().subplots(), result)
    """
    if not _draw_shannon(ax, [require(result, RunResult)]):
        return ax
    streams = compared_streams(result.subchannels)
    size = marker_size(len(streams))
    with_data = [stream for stream in streams if not stream.filler]
    with_filler = [stream for stream in streams if stream.filler]
    _draw_goodputs(ax, with_data, "stream", "o", BLUE, size)
    _draw_goodputs(ax, with_filler, "filler: no MCS fits", "x", ORANGE, size)
    legend_above(ax)
    return ax


def gaps_of_runs(ax: Axes, results: Sequence[RunResult]) -> Axes:
    """Draw the SNR gaps of several runs side by side, each run's streams spread evenly about its index."""
    positions: list[float] = []
    streams: list[SubchannelResult] = []
    for index, result in enumerate(results):
        positions += np.linspace(index - 0.45, index + 0.45, len(result.subchannels) + 2)[1:-1].tolist()
        streams += result.subchannels
        if index % 2 == 1:
            ax.axvspan(index - 0.5, index + 0.5, color="#f3f4f6", lw=0, zorder=0)
    names = [result.scenario.configuration.replace("-", "\n") for result in results]
    ax.set_xticks(range(len(results)), names)
    ax.set_xlim(-0.5, len(results) - 0.5)
    ax.grid(visible=False, axis="x")
    _draw_gaps(ax, positions, streams, 0.8 * marker_size(len(streams) // len(results)))
    return ax


def goodputs_of_runs(ax: Axes, results: Sequence[RunResult]) -> Axes:
    """Draw the streams of several runs under one Shannon curve."""
    if not _draw_shannon(ax, results):
        return ax
    for index, result in enumerate(results):
        marker = _RUN_MARKERS[index % len(_RUN_MARKERS)]
        colour = _RUN_COLOURS[index % len(_RUN_COLOURS)]
        streams = compared_streams(result.subchannels)
        _draw_goodputs(ax, streams, result.scenario.configuration, marker, colour, size=4.5)
    legend_beside(ax)
    return ax


def _draw_simulated(ax: Axes, streams: Sequence[SubchannelResult]) -> bool:
    """Draw a run's predicted and measured SNRs, and say whether there were any."""
    predicted_db = _with_nans([stream.predicted_snr_db for stream in streams])
    if np.isnan(predicted_db).all():
        return False
    size = marker_size(len(streams))
    _draw_dashes(ax, predicted_db, "predicted")
    gaps_db = _with_nans([snr_gap_db(stream) for stream in streams])
    not_received = np.flatnonzero(np.isnan(gaps_db) & ~np.isnan(predicted_db))
    if not_received.size:
        ax.plot(
            not_received, predicted_db[not_received], "x", color=ORANGE, ms=1.5 * size, label="not received"
        )
    measured_db = _with_nans([stream.measured_snr_db for stream in streams])
    _draw_judged(ax, range(len(streams)), measured_db, streams, size, "measured")
    return True


def _draw_captured(ax: Axes, streams: Sequence[ReceivedSubchannel]) -> bool:
    """Draw a capture's measured SNRs against what each MCS needs, and say whether there were any."""
    measured_db = _with_nans([stream.measured_snr_db for stream in streams])
    is_measured = np.isfinite(measured_db)
    if not is_measured.any():
        return False
    required_db = _with_nans([stream.required_snr_db for stream in streams])
    _draw_dashes(ax, required_db, "needed by the MCS", colour="0.65")
    _draw_dashes(ax, _with_nans([stream.predicted_snr_db for stream in streams]), "planned")

    tolerances_db = _with_nans([stream.tolerance_db for stream in streams])
    points = np.column_stack([range(len(streams)), measured_db, tolerances_db])
    is_too_low = measured_db < required_db
    size = marker_size(len(streams))
    _draw_error_bars(ax, points[is_measured & ~is_too_low], "measured", "o", BLUE, size)
    _draw_error_bars(ax, points[is_measured & is_too_low], "too low", "D", ORANGE, size)
    return True


def _draw_dashes(ax: Axes, levels_db: Floats, label: str, colour: str = "black") -> None:
    if np.isfinite(levels_db).any():
        size = marker_size(levels_db.size)
        ax.plot(levels_db, "_", color=colour, ms=3 * size, mew=size / 4, label=label)


def _with_nans(values: Sequence[float | None]) -> Floats:
    """None becomes NaN, which is not drawn, and for which every comparison is false."""
    return np.array(values, float)


def _draw_gaps(
    ax: Axes, positions: Sequence[float], streams: Sequence[SubchannelResult], size: float
) -> None:
    gaps_db = _with_nans([snr_gap_db(stream) for stream in streams])
    ax.set_ylabel("Measured − predicted SNR (dB)")
    wrap_labels(ax)
    if np.isnan(gaps_db).all():
        explain_empty(ax, _NO_STREAM)
        return
    ax.axhline(0, color="black", lw=0.9)
    _draw_judged(ax, positions, gaps_db, streams, size, "within tolerance")
    ax.locator_params(axis="y", nbins=6, steps=[1, 2, 5, 10])
    limit_db = 1.1 * max(abs(end_db) for end_db in ax.get_ylim())
    set_provisional_ylim(ax, -limit_db, limit_db)
    legend_above(ax)


def _draw_judged(
    ax: Axes,
    positions: Sequence[float],
    values_db: Floats,
    streams: Sequence[SubchannelResult],
    size: float,
    agreeing_label: str,
) -> None:
    """Draw a value for each stream, with a marker that says whether its SNR agrees with the prediction."""
    gaps_db = abs(_with_nans([snr_gap_db(stream) for stream in streams]))
    tolerances_db = _with_nans([stream.tolerance_db for stream in streams])
    has_no_tolerance = np.isnan(tolerances_db)
    points = np.column_stack([positions, values_db, np.where(has_no_tolerance, 0, tolerances_db)])
    _draw_error_bars(ax, points[gaps_db <= tolerances_db], agreeing_label, "o", BLUE, size)
    _draw_error_bars(ax, points[gaps_db > tolerances_db], "outside tolerance", "D", ORANGE, size)
    _draw_error_bars(ax, points[np.isfinite(gaps_db) & has_no_tolerance], "too few symbols", "s", GREY, size)


def _draw_error_bars(ax: Axes, points: Floats, label: str, marker: str, colour: str, size: float) -> None:
    """Draw `points`, whose rows are a position, a value and its tolerance."""
    if not points.size:
        return
    positions, values, errors = points.T
    cap = size / 2 if size > 3 else 0
    ax.errorbar(
        positions, values, errors, fmt=marker, color=colour, ms=size, lw=size / 5, capsize=cap, label=label
    )


def _draw_shannon(ax: Axes, results: Sequence[RunResult]) -> bool:
    """Draw log₂(1 + SNR) over the measured SNRs, and say whether there are any.

    If all runs with a divided slot give data the same share of it, the limit is also drawn times that share.
    """
    ax.set_xlabel("Measured SNR (dB)")
    ax.set_ylabel("Goodput (bit per data symbol)")
    wrap_labels(ax)
    streams = [stream for result in results for stream in result.subchannels]
    snrs_db = _with_nans([stream.measured_snr_db for stream in compared_streams(streams)])
    if not snrs_db.size:
        explain_empty(ax, _NO_STREAM)
        ax.set_xticks([])
        return False
    axis_db = np.linspace(snrs_db.min() - _SHANNON_MARGIN_DB, snrs_db.max() + _SHANNON_MARGIN_DB, 100)
    capacities = np.log2(1 + 10 ** (axis_db / 10))
    ax.plot(axis_db, capacities, color="black", lw=1.2, label="Shannon: log₂(1 + SNR)")
    data_shares = {round(running_share(result), 3) for result in results} - {1}
    if len(data_shares) == 1:
        share = data_shares.pop()
        label = f"in {100 * share:.3g} % of the time"
        ax.plot(axis_db, share * capacities, color=GREY, lw=1.2, ls="--", label=label)
    ax.set_xlim(axis_db[0], axis_db[-1])
    ax.set_ylim(0, 1.05 * max(capacities[-1], 0.01, *(stream.goodput for stream in streams)))
    return True


def _draw_goodputs(
    ax: Axes, streams: Sequence[SubchannelResult], label: str, marker: str, colour: str, size: float
) -> None:
    if not streams:
        return
    snrs_db = _with_nans([stream.measured_snr_db for stream in streams])
    goodputs = [stream.goodput for stream in streams]
    ax.plot(snrs_db, goodputs, marker, color=colour, ms=size, label=label, clip_on=False, zorder=3)
