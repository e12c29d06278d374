"""The rate-energy region."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from swipt_phy.base.arrays import Floats
from swipt_phy.base.units import prefixed_unit
from swipt_phy.report.plots.drawing import curve_legend, explain_empty, require, set_title
from swipt_phy.report.plots.policies import RATE_LABEL, styles_of
from swipt_phy.report.view.text import counted, link_kind
from swipt_phy.study.rate_energy import RateEnergyResult
from swipt_phy.study.sweep.results import SweepResult, SweepRow, swept_policies


def rate_energy(ax: Axes, result: SweepResult) -> Axes:
    """Draw each policy's highest rate with at least a given mean harvest.

    Args:
        ax: the matplotlib Axes to draw on.
        result: the result of `rate_energy`.

    Returns:
        `ax`.

    Example:
        >>> from matplotlib.figure import Figure
        >>> result = sp.rate_energy("single-downlink-variable")
        >>> ax = sp.plots.rate_energy(Figure().subplots(), result)
    """
    most_w = max(row.harvest_w or 0 for row in require(result, RateEnergyResult).rows)
    unit, unit_w = prefixed_unit(most_w, "W")
    styles = styles_of(swept_policies(result))
    for policy, curve_style in styles.items():
        harvests_w, rates = _boundary(result.curve(policy))
        ax.plot(harvests_w / unit_w, rates, **curve_style.line)
        ax.fill_between(harvests_w / unit_w, rates, color=curve_style.colour, alpha=0.07, lw=0)
    whose = "" if result.scenario.n_mobiles == 1 else " of a mobile"
    ax.set(xlabel=f"Mean harvested power{whose} ({unit})", ylabel=RATE_LABEL, xlim=0, ylim=0)
    set_title(ax, link_kind(result.scenario), counted(result.rows[0].draws, "channel draw"))
    if not most_w:
        explain_empty(ax, "Nothing is harvested")
    curve_legend(ax, [curve_style.legend_handle(with_marker=False) for curve_style in styles.values()])
    return ax


def _boundary(rows: Sequence[SweepRow]) -> tuple[Floats, Floats]:
    """Return harvests Q in W, and R(Q), the highest rate of the rows that harvest at least Q.

    So a plan that is beaten in both, as where a mobile is left off, lies inside the region. The boundary
    starts on the axis of rates, and ends on that of harvests.
    """
    points = sorted((row.harvest_w or 0, row.spectral_efficiency) for row in rows)
    most_w, _ = points[-1]
    harvests_w, rates = np.array([(0, 0), *points, (most_w, 0)]).T
    return harvests_w, np.maximum.accumulate(rates[::-1])[::-1]
