"""Plots of results. Each is `plots.name(ax, result)`: it draws on your Axes, and returns it."""

from matplotlib.axes import Axes

from swipt_phy.report.html.pages import write_report
from swipt_phy.report.plots import budget as _budget
from swipt_phy.report.plots import study as _study_plots
from swipt_phy.report.plots.beam import beam_pattern
from swipt_phy.report.plots.constellation import constellation
from swipt_phy.report.plots.drawing import require as _require
from swipt_phy.report.plots.power import allocation, channel_gains, power_flow
from swipt_phy.report.plots.spectrum import spectrum
from swipt_phy.report.plots.streams import goodput, snr, snr_gap
from swipt_phy.study.budget import BudgetResult
from swipt_phy.study.sweeps import SweepResult

__all__ = [
    "allocation",
    "beam_pattern",
    "budget",
    "channel_gains",
    "constellation",
    "goodput",
    "power_flow",
    "snr",
    "snr_gap",
    "spectrum",
    "sweep",
    "write_report",
]


def sweep(ax: Axes, result: SweepResult) -> Axes:
    """Draw each policy's mean rate with its 95 % band; at waveform level, what was measured too."""
    _study_plots.plot_sweep(_require(result, SweepResult), ax)
    return ax


def budget(ax: Axes, result: BudgetResult, quantity: _budget.Quantity = "snr") -> Axes:
    """Draw what each impairment, and all together, costs in "snr", "harvest" or "goodput"."""
    _budget.plot_budget(ax, _require(result, BudgetResult), quantity)
    return ax
