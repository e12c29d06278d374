"""Each stream's SNR and goodput, beside what theory says."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from swipt_phy.base.arrays import Floats
from swipt_phy.link.results import RunResult, SubchannelResult
from swipt_phy.report.plots.drawing import (
    legend_above,
    legend_beside,
    mark_size,
    require,
    say,
    set_y_for_now,
    stream_axis,
    widen_y,
)
from swipt_phy.report.plots.style import BLUE, COLOURS, GREY, ORANGE
from swipt_phy.report.view.link import slot_shares
from swipt_phy.report.view.streams import compared, snr_gap_db
from swipt_phy.sdr.results import ReceivedSubchannel, ReceiveResult

_NO_STREAM = "No stream was measured"
_MARKERS = "osD^vP<>"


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
    streams = (result if isinstance(result, ReceiveResult) else require(result, RunResult)).subchannels
    stream_axis(ax, streams)
    ax.set_ylabel("SNR (dB)")
    if isinstance(result, ReceiveResult):
        is_drawn = _draw_captured(ax, result.subchannels)
    else:
        is_drawn = _draw_simulated(ax, result.subchannels)
    if not is_drawn:
        say(ax, _NO_STREAM)
        return ax
    ax.margins(y=0.12)
    widen_y(ax, 2.0)
    legend_above(ax)
    return ax


def snr_gap(ax: Axes, result: RunResult) -> Axes:
    """Draw measured less predicted SNR. A stream agrees with theory if its error bar crosses zero.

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
    _draw_gaps(ax, range(len(streams)), streams, mark_size(len(streams)))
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
    streams = compared(result.subchannels)
    size = mark_size(len(streams))
    _draw_goodputs(ax, [s for s in streams if not s.filler], "stream", "o", BLUE, size)
    _draw_goodputs(ax, [s for s in streams if s.filler], "filler: no MCS fits", "x", ORANGE, size)
    legend_above(ax)
    return ax


def all_gaps(ax: Axes, results: Sequence[RunResult]) -> Axes:
    """Draw the SNR gaps of several runs side by side."""
    places, streams = list[float](), list[SubchannelResult]()
    for index, result in enumerate(results):
        places += np.linspace(index - 0.45, index + 0.45, len(result.subchannels) + 2)[1:-1].tolist()
        streams += result.subchannels
        if index % 2:
            ax.axvspan(index - 0.5, index + 0.5, color="#f3f4f6", lw=0, zorder=0)
    ax.set_xticks(range(len(results)), [r.scenario.configuration.replace("-", "\n") for r in results])
    ax.set_xlim(-0.5, len(results) - 0.5)
    ax.grid(visible=False, axis="x")
    _draw_gaps(ax, places, streams, 0.8 * mark_size(len(streams) // len(results)))
    return ax


def all_goodputs(ax: Axes, results: Sequence[RunResult]) -> Axes:
    """Draw the streams of several runs under one Shannon curve."""
    if _draw_shannon(ax, results):
        for index, result in enumerate(results):
            look = _MARKERS[index % len(_MARKERS)], COLOURS[index % (len(COLOURS) - 1)]
            _draw_goodputs(ax, compared(result.subchannels), result.scenario.configuration, *look, 4.5)
        legend_beside(ax)
    return ax


def _draw_simulated(ax: Axes, streams: Sequence[SubchannelResult]) -> bool:
    size, places = mark_size(len(streams)), range(len(streams))
    predicted_db = _numbers([stream.predicted_snr_db for stream in streams])
    if np.isnan(predicted_db).all():
        return False
    _dashes(ax, predicted_db, "predicted")
    if missing := [k for k in places if snr_gap_db(streams[k]) is None and not np.isnan(predicted_db[k])]:
        ax.plot(missing, predicted_db[missing], "x", color=ORANGE, ms=1.5 * size, label="not received")
    measured_db = _numbers([stream.measured_snr_db for stream in streams])
    _draw_measured(ax, np.c_[places, measured_db], streams, size, "measured")
    return True


def _draw_captured(ax: Axes, streams: Sequence[ReceivedSubchannel]) -> bool:
    measured_db = _numbers([stream.measured_snr_db for stream in streams])
    needed_db = _numbers([stream.required_snr_db for stream in streams])
    is_measured, is_short, size = np.isfinite(measured_db), measured_db < needed_db, mark_size(len(streams))
    if not is_measured.any():
        return False
    _dashes(ax, needed_db, "needed by the MCS", "0.65")
    _dashes(ax, _numbers([stream.predicted_snr_db for stream in streams]), "planned")
    points = np.array([range(len(streams)), measured_db, _numbers([s.tolerance_db for s in streams])]).T
    _error_bars(ax, points[is_measured & ~is_short], "measured", "o", BLUE, size)
    _error_bars(ax, points[is_measured & is_short], "too low", "D", ORANGE, size)
    return True


def _dashes(ax: Axes, levels_db: Floats, label: str, colour: str = "black") -> None:
    if np.isfinite(levels_db).any():
        size = mark_size(levels_db.size)
        ax.plot(levels_db, "_", color=colour, ms=3 * size, mew=size / 4, label=label)


def _numbers(values: Sequence[float | None]) -> Floats:
    """None becomes NaN, which is not drawn."""
    return np.array(values, float)


def _draw_gaps(ax: Axes, places: Sequence[float], streams: Sequence[SubchannelResult], size: float) -> None:
    gaps_db = _numbers([snr_gap_db(stream) for stream in streams])
    ax.set_ylabel("Measured − predicted SNR (dB)")
    if np.isnan(gaps_db).all():
        say(ax, _NO_STREAM)
        return
    ax.axhline(0, color="black", lw=0.9)
    _draw_measured(ax, np.c_[places, gaps_db], streams, size, "within tolerance")
    ax.locator_params(axis="y", nbins=6, steps=[1, 2, 5, 10])
    reach_db = max(abs(limit) for limit in ax.get_ylim())
    set_y_for_now(ax, -1.1 * reach_db, 1.1 * reach_db)
    legend_above(ax)


def _draw_measured(
    ax: Axes, points: Floats, streams: Sequence[SubchannelResult], size: float, agreeing_label: str
) -> None:
    """Draw each stream's point, a place and a value, as its SNR agrees with the prediction or not."""
    gaps_db = abs(_numbers([snr_gap_db(stream) for stream in streams]))
    tolerances_db = _numbers([stream.tolerance_db for stream in streams])
    bars, is_unbounded = np.c_[points, np.fmax(tolerances_db, 0)], np.isnan(tolerances_db)
    _error_bars(ax, bars[gaps_db <= tolerances_db], agreeing_label, "o", BLUE, size)
    _error_bars(ax, bars[gaps_db > tolerances_db], "outside tolerance", "D", ORANGE, size)
    _error_bars(ax, bars[np.isfinite(gaps_db) & is_unbounded], "too few symbols", "s", GREY, size)


def _error_bars(ax: Axes, points: Floats, label: str, marker: str, colour: str, size: float) -> None:
    """Draw `points`, whose rows are a place, a value and its tolerance."""
    if points.size:
        x, y, bars = points.T
        caps = size / 2 if size > 3 else 0
        ax.errorbar(x, y, bars, fmt=marker, color=colour, ms=size, lw=size / 5, capsize=caps, label=label)


def _draw_shannon(ax: Axes, results: Sequence[RunResult]) -> bool:
    """Draw the limit over the measured SNRs, and say whether there are any."""
    ax.set_xlabel("Measured SNR (dB)")
    ax.set_ylabel("Goodput (bit per data symbol)")
    streams = [stream for result in results for stream in result.subchannels]
    snrs_db = _numbers([stream.measured_snr_db for stream in compared(streams)])
    if not snrs_db.size:
        say(ax, _NO_STREAM)
        ax.set_xticks([])
        return False
    axis_db = np.linspace(snrs_db.min() - 4, snrs_db.max() + 4, 100)
    limit = np.log2(1 + 10 ** (axis_db / 10))
    ax.plot(axis_db, limit, color="black", lw=1.2, label="Shannon: log₂(1 + SNR)")
    shares = {round(slot_shares(result)[1], 3) for result in results} - {1}
    if len(shares) == 1:
        share = shares.pop()
        label = f"in {100 * share:.3g} % of the time"
        ax.plot(axis_db, share * limit, color=GREY, lw=1.2, ls="--", label=label)
    ax.set_xlim(axis_db[0], axis_db[-1])
    ax.set_ylim(0, 1.05 * max(limit[-1], 0.01, *(stream.goodput for stream in streams)))
    return True


def _draw_goodputs(
    ax: Axes, streams: Sequence[SubchannelResult], label: str, marker: str, colour: str, size: float
) -> None:
    if streams:
        snrs_db, goodputs = _numbers([s.measured_snr_db for s in streams]), [s.goodput for s in streams]
        ax.plot(snrs_db, goodputs, marker, color=colour, ms=size, label=label, clip_on=False, zorder=3)
