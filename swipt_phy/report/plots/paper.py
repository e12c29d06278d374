"""Plots of the paper's panels."""

from collections.abc import Sequence
from pathlib import Path
from string import ascii_lowercase

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from swipt_phy.report.plots.policies import LOOKS, RATE_LABEL
from swipt_phy.report.plots.style import figure, save
from swipt_phy.report.view.text import span
from swipt_phy.study.paper.panels import POLICIES, Panel
from swipt_phy.study.paper.reproduction import PaperResult


def _paper_panel(ax: Axes, panel: Panel, letter: str, link: str) -> None:
    """Draw one panel: lines are the analytic means, and markers were measured on waveforms."""
    for policy in POLICIES:
        powers_dbm, rates, ci95 = panel.curve(policy)
        LOOKS[policy].draw(ax, powers_dbm, rates, rates - ci95, rates + ci95)
        points = [point for point in panel.measured if point.policy == policy]
        measured = [point.measured_spectral_efficiency for point in points]
        ax.plot([point.circuit_power_dbm for point in points], measured, **LOOKS[policy].marks)
    scenario = panel.scenario
    users = "One user" if scenario.n_mobiles == 1 else "Five users"
    where = span(scenario.mobile.distances_m, "–")
    ax.set_title(f"({letter}) {users} at {where} m, {scenario.coding} rate{link}", loc="left", fontsize=9)
    ax.set(xlabel="Circuit power (dBm)", ylabel=RATE_LABEL, xlim=(powers_dbm[0], powers_dbm[-1]))
    ax.locator_params(nbins=8, steps=[1, 2, 5, 10])
    ax.set_ylim(bottom=0)


def save_paper_figures(result: PaperResult, folder: Path) -> None:
    """Write each figure as PNG and PDF, two columns of a journal wide."""
    for name in dict.fromkeys(panel.figure for panel in result.panels):
        drawing = paper_figure(result, [panel for panel in result.panels if panel.figure == name])
        for kind in ("png", "pdf"):
            save(drawing, folder / f"{name}.{kind}", dpi=300)


def paper_figure(result: PaperResult, panels: Sequence[Panel]) -> Figure:
    rows, links = len(panels) // 2, list(dict.fromkeys(panel.scenario.link for panel in panels))
    with figure(7.16, 0.55 + 2.45 * rows) as drawing:
        for index, panel in enumerate(panels):
            link = f",\n{panel.scenario.link} data" if len(links) > 1 else ""
            _paper_panel(drawing.add_subplot(rows, 2, index + 1), panel, ascii_lowercase[index], link)
        drawing.legend(
            handles=[LOOKS[policy].handle(True) for policy in POLICIES],
            title=f"{' and '.join(links).capitalize()} data. Lines: analysis, mean of "
            f"{result.draws:,} channel draws. Markers: measured on waveforms.",
            loc="outside upper center",
            ncols=len(POLICIES),
            handlelength=3.6,
        )
        return drawing
