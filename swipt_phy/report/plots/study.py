"""Plots of sweeps and of the paper's panels."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from swipt_phy.arrays import Floats
from swipt_phy.report.plots.drawing import require
from swipt_phy.report.plots.style import COLOURS, GREY, figure, save
from swipt_phy.report.view.studies import swept_policies
from swipt_phy.report.view.text import span
from swipt_phy.study.panels import Panel
from swipt_phy.study.sweeps import SweepResult

if TYPE_CHECKING:
    from swipt_phy.study.paper import PaperResult

_RATE_LABEL = "Spectral efficiency (bit/s/Hz)"
# Dashes and markers differ too, for print in grey. Where paper and optimal coincide, both show.
_LINES: dict[str, dict[str, Any]] = {
    "paper": {"color": COLOURS[0], "linestyle": "-", "linewidth": 1.8},
    "optimal": {"color": COLOURS[1], "linestyle": (0, (4, 3)), "linewidth": 1.3},
    "equal": {"color": COLOURS[2], "linestyle": (0, (6, 1.5, 1, 1.5)), "linewidth": 1.3},
    "td-ipt": {"color": COLOURS[3], "linestyle": (0, (1, 1.2)), "linewidth": 1.6},
}
_MARKERS = {"paper": "o", "optimal": "s", "equal": "^", "td-ipt": "D"}
_NAMES = {"paper": "Paper", "optimal": "Optimal", "equal": "Equal power", "td-ipt": "TD-IPT"}


def sweep(ax: Axes, result: SweepResult) -> Axes:
    """Draw each policy's mean rate with its 95 % band; at waveform level, what was measured too."""
    policies = swept_policies(require(result, SweepResult))
    for policy in policies:
        rows = sorted(result.curve(policy), key=lambda row: row.value)
        values, rates, ci95 = np.array([(r.value, r.spectral_efficiency, r.ci95 or 0.0) for r in rows]).T
        _curve(ax, policy, values, rates, ci95)
        if result.level == "waveform":
            measured, goodput = np.array([(r.measured_spectral_efficiency, r.goodput) for r in rows]).T
            ax.plot(values, measured, **_marker(policy))
            ax.plot(values, goodput, color=_LINES[policy]["color"], marker="x", markersize=4, linewidth=0.5)
    handles = [_handle(policy, result.level == "waveform") for policy in policies]
    if result.level == "waveform":
        handles.append(Line2D([], [], label="Measured", **_marker("paper") | {"color": GREY}))
        handles.append(Line2D([], [], label="Goodput", color=GREY, marker="x", linewidth=0.5))
    ax.legend(handles=handles)
    ax.set_title(f"{result.scenario.configuration}, draws a point: {result.rows[0].draws:,}, bands: 95 %")
    ax.set(xlabel=result.key, ylabel=_RATE_LABEL)
    ax.set_ylim(bottom=0)
    return ax


def _paper_panel(ax: Axes, panel: Panel, letter: str) -> None:
    """Draw one panel: lines are the analytic means, and markers were measured on waveforms."""
    for policy in _LINES:
        powers_dbm, rates, ci95 = panel.curve(policy)
        _curve(ax, policy, powers_dbm, rates, ci95)
        points = [point for point in panel.measured if point.policy == policy]
        measured = [point.measured_spectral_efficiency for point in points]
        ax.plot([point.circuit_power_dbm for point in points], measured, **_marker(policy))
    scenario = panel.scenario
    users = "One user" if scenario.users == "single" else "Five users"
    where = span(scenario.mobile.distances_m, "–")
    ax.set_title(f"({letter}) {users} at {where} m, {scenario.coding} rate", loc="left", fontsize=9)
    ax.set(xlabel="Circuit power (dBm)", ylabel=_RATE_LABEL, xlim=(powers_dbm[0], powers_dbm[-1]))
    ax.locator_params(nbins=8, steps=[1, 2, 5, 10])
    ax.set_ylim(bottom=0)


def save_sweep_plot(result: SweepResult, path: Path) -> None:
    with figure(6.4, 4.0) as drawing:
        sweep(drawing.add_subplot(), result)
        save(drawing, path)


def save_paper_figures(result: "PaperResult", folder: Path) -> None:
    """Write each figure as PNG and PDF, two columns of a journal wide."""
    for name in dict.fromkeys(panel.figure for panel in result.panels):
        panels = [panel for panel in result.panels if panel.figure == name]
        rows = len(panels) // 2
        with figure(7.16, 0.55 + 2.45 * rows) as drawing, rc_context({"savefig.dpi": 300}):
            for index, panel in enumerate(panels):
                _paper_panel(drawing.add_subplot(rows, 2, index + 1), panel, "abcd"[index])
            drawing.legend(
                handles=[_handle(policy, True) for policy in _LINES],
                title=f"{panels[0].scenario.link.capitalize()} data. Lines: analysis, mean of "
                f"{result.draws:,} channel draws. Markers: measured on waveforms.",
                loc="outside upper center",
                ncols=len(_LINES),
                handlelength=3.6,
            )
            for kind in ("png", "pdf"):
                save(drawing, folder / f"{name}.{kind}")


def _curve(ax: Axes, policy: str, places: Floats, rates: Floats, ci95: Floats) -> None:
    ax.plot(places, rates, marker="_" if places.size == 1 else None, markersize=24, **_LINES[policy])
    ax.fill_between(places, rates - ci95, rates + ci95, color=_LINES[policy]["color"], alpha=0.15, lw=0)


def _marker(policy: str) -> dict[str, Any]:
    return {
        "color": _LINES[policy]["color"],
        "linestyle": "none",
        "marker": _MARKERS[policy],
        "markerfacecolor": "white",
        "markersize": 4 if policy == "td-ipt" else 4.6,
        "zorder": 3,
    }


def _handle(policy: str, has_marker: bool) -> Line2D:
    return Line2D([], [], label=_NAMES[policy], **(_marker(policy) if has_marker else {}) | _LINES[policy])
