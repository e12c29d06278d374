"""Plots of the paper's panels."""

from collections.abc import Sequence
from pathlib import Path
from string import ascii_lowercase

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from swipt_phy.report.plots import style
from swipt_phy.report.plots.policies import POLICY_STYLES, RATE_LABEL
from swipt_phy.report.view.text import span
from swipt_phy.study.paper.panels import POLICIES, Panel
from swipt_phy.study.paper.reproduction import PaperResult

_JOURNAL_WIDTH_IN = 7.16  # of two columns


def _draw_panel(ax: Axes, panel: Panel, letter: str, title_end: str) -> None:
    """Draw one panel: lines are the analytic means, and markers were measured on waveforms."""
    for policy in POLICIES:
        powers_dbm, rates, ci95 = panel.curve(policy)
        POLICY_STYLES[policy].draw(ax, powers_dbm, rates, rates - ci95, rates + ci95)
        points = [point for point in panel.measured if point.policy == policy]
        measured = [point.measured_spectral_efficiency for point in points]
        ax.plot([point.circuit_power_dbm for point in points], measured, **POLICY_STYLES[policy].markers)
    scenario = panel.scenario
    users = "One user" if scenario.n_mobiles == 1 else "Five users"
    distances = span(scenario.mobile.distances_m, "–")
    ax.set_title(
        f"({letter}) {users} at {distances} m, {scenario.coding} rate{title_end}", loc="left", fontsize=9
    )
    ax.set(xlabel="Circuit power (dBm)", ylabel=RATE_LABEL, xlim=(powers_dbm[0], powers_dbm[-1]))
    ax.locator_params(nbins=8, steps=[1, 2, 5, 10])
    ax.set_ylim(bottom=0)


def save_paper_figures(result: PaperResult, folder: Path) -> None:
    """Write each figure as PNG and PDF, two columns of a journal wide."""
    for name in dict.fromkeys(panel.figure for panel in result.panels):
        figure = paper_figure(result, [panel for panel in result.panels if panel.figure == name])
        for extension in ("png", "pdf"):
            style.save(figure, folder / f"{name}.{extension}", dpi=300)


def paper_figure(result: PaperResult, panels: Sequence[Panel]) -> Figure:
    """Draw the panels in two columns, lettered from (a), under one legend."""
    n_rows = len(panels) // 2
    links = list(dict.fromkeys(panel.scenario.link for panel in panels))
    with style.figure(_JOURNAL_WIDTH_IN, 0.55 + 2.45 * n_rows) as figure:
        for index, panel in enumerate(panels):
            title_end = f",\n{panel.scenario.link} data" if len(links) > 1 else ""
            _draw_panel(figure.add_subplot(n_rows, 2, index + 1), panel, ascii_lowercase[index], title_end)
        figure.legend(
            handles=[POLICY_STYLES[policy].legend_handle(with_marker=True) for policy in POLICIES],
            title=f"{' and '.join(links).capitalize()} data. Lines: analysis, mean of "
            f"{result.draws:,} channel draws. Markers: measured on waveforms.",
            loc="outside upper center",
            ncols=len(POLICIES),
            handlelength=3.6,
        )
        return figure
