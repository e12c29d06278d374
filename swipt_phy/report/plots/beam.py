"""The pattern of the base station's beams."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from swipt_phy.base.arrays import Floats, squared
from swipt_phy.base.errors import InputError
from swipt_phy.base.units import from_db
from swipt_phy.channel.beams import has_own_elements
from swipt_phy.link.results import AllocationResult, RunResult
from swipt_phy.plan.training import Training
from swipt_phy.report.plots.drawing import legend_above, require, spread_picks
from swipt_phy.report.plots.sharing import gain_map
from swipt_phy.report.plots.style import COLOURS, GREY
from swipt_phy.report.view.model import Beam, Beams, n_elements
from swipt_phy.report.view.sharing import counts_all
from swipt_phy.scenario.mobiles import has_gain_list

MOST_BEAMS = 6  # in one plot
_FLOOR_DB = -40.0
_LABEL_DEG = 4.0


def beam_pattern(ax: Axes, result: AllocationResult) -> Axes:
    """Draw each transmit beam over azimuth, at its mobile's distance. 0 dB is a perfect beam.

    With scatterers at the array, the lines show the direct path alone, and the marks all paths.
    A measured channel has no geometry, so there it is each beam's gain at each mobile.

    Args:
        ax: the matplotlib Axes to draw on.
        result: the result of `allocate` or `run`.

    Returns:
        `ax`.

    Example:
        >>> from matplotlib.figure import Figure
        >>> result = sp.allocate("multi-downlink-variable")
        >>> ax = sp.plots.beam_pattern(Figure().subplots(), result)
    """
    scenario = require(result, AllocationResult).scenario
    if has_gain_list(scenario):
        raise InputError("result: its gains were measured, so it has no geometry to draw a beam from")
    if not scenario.has_geometry:
        return gain_map(ax, result)
    beams = Beams(result)
    return patterns(ax, result, beams, spread_picks(beams.sent, MOST_BEAMS))


def patterns(ax: Axes, result: AllocationResult, beams: Beams, shown: Sequence[Beam]) -> Axes:
    kept, floors = _training_shares(result)

    def decibels(shares: Floats, mobiles: int | slice) -> Floats:
        gains = floors[mobiles] + (kept - floors)[mobiles] * shares
        return np.asarray(10 * np.log10(np.maximum(gains, 1e-12)))

    # Where all power counts, so does what each beam brings to every mobile.
    marks_all, places_deg = counts_all(result) or has_own_elements(result.scenario), beams.azimuths_deg
    at_mobiles_db = [decibels(beams.at_mobiles(beam), beam.mobile) for beam in shown]
    if marks_all:
        own_db = np.array([each_db[beam.mobile] for beam, each_db in zip(shown, at_mobiles_db, strict=True)])
    else:
        own_db = decibels(squared((beams.responses * beams.steered).sum(axis=1)), slice(None))
    bottom_db = max(min(_FLOOR_DB, own_db.min() - 3), 2 * _FLOOR_DB)
    for colour, beam, each_db in zip(COLOURS, shown, at_mobiles_db, strict=False):
        axis_deg, amplitudes = beams.azimuth_cut(beam)
        ax.plot(axis_deg, decibels(squared(amplitudes), beam.mobile), color=colour, lw=0.8, label=beam.name)
        ax.plot(places_deg[beam.mobile], each_db[beam.mobile], "o", color=colour, ms=4.5, zorder=3)
        if marks_all:
            levels_db = np.maximum(each_db, bottom_db)
            ax.plot(places_deg, levels_db, "o", color=colour, mfc="none", ms=4.5, zorder=3, clip_on=False)
    if marks_all:
        _mark_mobiles(ax, places_deg)
    elif others := sorted(set(range(places_deg.size)) - {beam.mobile for beam in shown}):
        size = 4.5 if len(others) < 20 else 1.5
        ax.plot(
            places_deg[others], own_db[others], "o", color=GREY, mfc="none", ms=size, label="other mobiles"
        )
    ax.set_xlim(-90, 90)
    ax.set_xticks(range(-90, 91, 30))
    ax.set_ylim(bottom_db, 7.0 if marks_all else 2.5)
    which = "\nLines: direct path alone. Marks: all paths." * has_own_elements(result.scenario)
    ax.set_xlabel(f"Azimuth (degrees from broadside){which}")
    ax.set_ylabel("Relative gain (dB)")
    legend_above(ax)
    return ax


def _mark_mobiles(ax: Axes, places_deg: Floats) -> None:
    """Draw a line at each, and number it. Neighbours share a label, or it would be illegible."""
    ax.vlines(places_deg, 2 * _FLOOR_DB, 2, color=GREY, lw=0.6, ls=":", label="mobiles")
    order = np.argsort(places_deg, kind="stable")
    for group in np.split(order, 1 + np.flatnonzero(np.diff(places_deg[order]) > _LABEL_DEG)):
        text = ", ".join(map(str, group)) if group.size <= 4 else f"{group.size} mobiles"
        ax.text(places_deg[group].mean(), 2.5, text, ha="center", va="bottom", fontsize="small")


def _training_shares(result: AllocationResult) -> tuple[Floats, Floats]:
    """Return the gain that each beam keeps toward its mobile, and its mean gain in the perfect beam's nulls.

    The estimate's error favours no direction, so what a trained beam misses spreads over the other M - 1.
    """
    scenario, count = result.scenario, n_elements(result.scenario)
    if scenario.impairments.beam != "trained" or count < 2:
        return np.ones(scenario.n_mobiles), np.zeros(scenario.n_mobiles)
    if isinstance(result, RunResult):
        kept = np.array([mobile.beam_gain for mobile in result.mobiles])
    else:
        snrs = [0.0 if m.training_snr_db is None else from_db(m.training_snr_db) for m in result.mobiles]
        kept = Training(np.array(snrs), count).gains
    return kept, (1 - kept) / (count - 1)
