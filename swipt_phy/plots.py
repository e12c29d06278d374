"""Plots of results. Each is `plots.name(ax, result)`: it draws on your Axes, and returns it."""

from swipt_phy.report.html.pages import write_report
from swipt_phy.report.plots.beam import beam_pattern
from swipt_phy.report.plots.budget import budget
from swipt_phy.report.plots.cdf import cdf
from swipt_phy.report.plots.constellation import constellation
from swipt_phy.report.plots.flows import power_flow
from swipt_phy.report.plots.losses import losses
from swipt_phy.report.plots.power import allocation, channel_gains
from swipt_phy.report.plots.power_map import power_map
from swipt_phy.report.plots.region import rate_energy
from swipt_phy.report.plots.spectrum import spectrum
from swipt_phy.report.plots.streams import goodput, snr, snr_gap
from swipt_phy.report.plots.sweep import outage, sweep
from swipt_phy.report.plots.timeline import timeline

__all__ = [
    "allocation",
    "beam_pattern",
    "budget",
    "cdf",
    "channel_gains",
    "constellation",
    "goodput",
    "losses",
    "outage",
    "power_flow",
    "power_map",
    "rate_energy",
    "snr",
    "snr_gap",
    "spectrum",
    "sweep",
    "timeline",
    "write_report",
]
