"""The figure of each kind of result, which `result.plot()` returns and a notebook shows."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from swipt_phy.base.errors import InputError
from swipt_phy.link.results import AllocationResult, RunResult, TransferResult
from swipt_phy.report.plots import style
from swipt_phy.report.plots.budget import budget_figure
from swipt_phy.report.plots.constellation import constellation
from swipt_phy.report.plots.levels import emulated_levels, exported_snr, harvested_levels
from swipt_phy.report.plots.paper import paper_figure
from swipt_phy.report.plots.power import allocation, channel_gains
from swipt_phy.report.plots.region import rate_energy
from swipt_phy.report.plots.spectrum import spectrum
from swipt_phy.report.plots.streams import goodput, snr
from swipt_phy.report.plots.sweep import sweep_figure
from swipt_phy.report.plots.timeline import timeline
from swipt_phy.sdr.results import EmulateResult, ExportResult, ReceiveResult
from swipt_phy.study.budget import BudgetResult
from swipt_phy.study.harvest import HarvestResult
from swipt_phy.study.paper.reproduction import PaperResult
from swipt_phy.study.rate_energy import RateEnergyResult
from swipt_phy.study.sweep.results import SweepResult
from swipt_phy.study.timeline.results import TimelineResult


def figure_of(result: object) -> Figure:
    """Return the figure of the result's own class, or of its nearest base."""
    for kind in type(result).__mro__:
        if kind in _FIGURES:
            return _FIGURES[kind](result)
    raise InputError(f"result: a {type(result).__name__} has no plot; plot the result that holds it")


def _row(
    result: object, *plots: Callable[[Axes, Any], Axes], size_in: tuple[float, float] = (3.6, 3.2)
) -> Figure:
    """Return a figure of plots side by side, each of this width and height."""
    width_in, height_in = size_in
    with style.figure(width_in * len(plots), height_in) as figure:
        panels = figure.subplots(1, len(plots), squeeze=False)[0]
        for ax, plot in zip(panels, plots, strict=True):
            plot(ax, result)
        return figure


def _allocation(result: AllocationResult) -> Figure:
    if result.scenario.link == "uplink":
        return _row(result, channel_gains, allocation, partial(allocation, sender="mobiles"))
    return _row(result, channel_gains, allocation)


def _run(result: RunResult) -> Figure:
    return _row(result, allocation, snr, goodput)


_FIGURES: Mapping[type, Callable[[Any], Figure]] = {
    AllocationResult: _allocation,
    RunResult: _run,
    TransferResult: lambda result: _run(result.run),
    SweepResult: sweep_figure,
    RateEnergyResult: lambda result: _row(result, rate_energy, size_in=(5.5, 3.8)),
    PaperResult: lambda result: paper_figure(result, result.panels),
    BudgetResult: budget_figure,
    HarvestResult: lambda result: _row(result, harvested_levels, size_in=(5.5, 1.8)),
    ExportResult: lambda result: _row(result, exported_snr, size_in=(5.5, 3.2)),
    EmulateResult: lambda result: _row(result, emulated_levels, size_in=(5.5, 2.4)),
    ReceiveResult: lambda result: _row(result, spectrum, snr, constellation),
    TimelineResult: lambda result: _row(
        result, timeline, partial(timeline, quantity="on"), partial(timeline, quantity="data")
    ),
}
