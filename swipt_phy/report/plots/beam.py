"""The pattern of the base station's beams."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.base.errors import InputError
from swipt_phy.link.results import AllocationResult
from swipt_phy.report.plots.drawing import evenly_picked, legend_above, require, wrap_labels
from swipt_phy.report.plots.sharing import gain_map
from swipt_phy.report.plots.style import COLOURS, GREY
from swipt_phy.report.view.beams import Beam, BeamPatterns, has_beam_patterns, trained_gains
from swipt_phy.report.view.sharing import counts_all_streams
from swipt_phy.scenario.mobiles import has_gain_list

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BEAMS_PER_PLOT = 6
_USUAL_BOTTOM_DB = -40.0
_LOWEST_BOTTOM_DB = -80.0  # to which the axis may grow, to hold a mobile that its own beam misses
_LEAST_GAIN = 1e-12  # keeps a null finite in decibels, and below any axis
_LABEL_WIDTH_DEG = 4.0  # mobiles that lie closer than this share a label
_MOST_IN_A_LABEL = 4
_MANY_MOBILES = 20  # whose rings are small


def beam_pattern(ax: Axes, result: AllocationResult) -> Axes:
    """Draw each transmit beam over azimuth, at its mobile's distance. 0 dB is a perfect beam.

    With scatterers at the array, the lines show the direct path alone, and the marks all paths.
    On a measured channel, with several sites, or with a mobile behind the array, it is each beam's gain at
    each mobile.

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
    if not has_beam_patterns(scenario):
        return gain_map(ax, result)
    patterns = BeamPatterns(result)
    return draw_patterns(ax, result, patterns, evenly_picked(patterns.beams, BEAMS_PER_PLOT))


def draw_patterns(ax: Axes, result: AllocationResult, patterns: BeamPatterns, beams: Sequence[Beam]) -> Axes:
    """Draw some of a plan's beams, each with a dot at its own mobile.

    Where the plan counts all streams, or paths are scattered, each beam also has a ring at every mobile.
    Otherwise a grey ring is a mobile's gain under its own beam, which is not among those drawn.
    """
    peaks, floors = trained_gains(result)

    def expected_db(gains: Floats, mobiles: int | slice) -> Floats:
        """Training shrinks a pattern's range from 0 … 1 to floor … peak."""
        expected = floors[mobiles] + (peaks - floors)[mobiles] * gains
        return np.asarray(10 * np.log10(np.maximum(expected, _LEAST_GAIN)))

    azimuths_deg = patterns.azimuths_deg
    has_rings = counts_all_streams(result) or patterns.has_scattered_paths
    # (n_beams, n_mobiles)
    at_mobiles_db = np.array([expected_db(patterns.gains_at_mobiles(beam), beam.mobile) for beam in beams])
    if has_rings:
        wanted_db = np.array([at_mobiles_db[index, beam.mobile] for index, beam in enumerate(beams)])
    else:
        wanted_db = expected_db(patterns.steered_gains(), slice(None))
    bottom_db = max(min(_USUAL_BOTTOM_DB, wanted_db.min() - 3), _LOWEST_BOTTOM_DB)

    for colour, beam, levels_db in zip(COLOURS, beams, at_mobiles_db, strict=False):
        axis_deg, gains = patterns.azimuth_cut(beam)
        ax.plot(axis_deg, expected_db(gains, beam.mobile), color=colour, lw=0.8, label=beam.name)
        ax.plot(azimuths_deg[beam.mobile], levels_db[beam.mobile], "o", color=colour, ms=4.5, zorder=3)
        if has_rings:
            rings_db = np.maximum(levels_db, bottom_db)
            ax.plot(azimuths_deg, rings_db, "o", color=colour, mfc="none", ms=4.5, zorder=3, clip_on=False)
    if has_rings:
        _label_mobiles(ax, azimuths_deg)
    else:
        others = sorted(set(range(azimuths_deg.size)) - {beam.mobile for beam in beams})
        _ring_other_mobiles(ax, azimuths_deg[others], wanted_db[others])

    ax.set_xlim(-90, 90)
    ax.set_xticks(range(-90, 91, 30))
    ax.set_ylim(bottom_db, 7.0 if has_rings else 2.5)
    key = "\nLines: direct path alone. Marks: all paths." if patterns.has_scattered_paths else ""
    ax.set_xlabel(f"Azimuth (degrees from broadside){key}")
    ax.set_ylabel("Relative gain (dB)")
    wrap_labels(ax)
    legend_above(ax)
    return ax


def _ring_other_mobiles(ax: Axes, azimuths_deg: Floats, gains_db: Floats) -> None:
    if azimuths_deg.size:
        size = 4.5 if azimuths_deg.size < _MANY_MOBILES else 1.5
        ax.plot(azimuths_deg, gains_db, "o", color=GREY, mfc="none", ms=size, label="other mobiles")


def _label_mobiles(ax: Axes, azimuths_deg: Floats) -> None:
    """Draw a line at each, and number it. Neighbours share a label, or it would be illegible."""
    ax.vlines(azimuths_deg, _LOWEST_BOTTOM_DB, 2, color=GREY, lw=0.6, ls=":", label="mobiles")
    order = np.argsort(azimuths_deg, kind="stable")
    group_starts = 1 + np.flatnonzero(np.diff(azimuths_deg[order]) > _LABEL_WIDTH_DEG)
    for group in np.split(order, group_starts):
        text = ", ".join(map(str, group)) if group.size <= _MOST_IN_A_LABEL else f"{group.size} mobiles"
        ax.text(azimuths_deg[group].mean(), 2.5, text, ha="center", va="bottom", fontsize="small")
