"""The rate-energy region."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from swipt_phy.report.plots.drawing import require, say
from swipt_phy.report.plots.policies import RATE_LABEL, looks_of
from swipt_phy.report.plots.sweep import named_legend
from swipt_phy.report.view.text import counted, link_kind, unit_of
from swipt_phy.study.rate_energy import RateEnergyResult
from swipt_phy.study.sweep.results import SweepResult, swept_policies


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
    (unit, unit_w), looks = unit_of(most_w), looks_of(swept_policies(result))
    for policy, look in looks.items():
        points = sorted((row.harvest_w or 0, row.spectral_efficiency) for row in result.curve(policy))
        harvests_w, rates = np.array([(0, 0), *points, (points[-1][0], 0)]).T
        # A plan that is beaten in both, as where a mobile is left off, lies inside the region.
        rates = np.maximum.accumulate(rates[::-1])[::-1]
        ax.plot(harvests_w / unit_w, rates, **look.line)
        ax.fill_between(harvests_w / unit_w, rates, color=look.colour, alpha=0.07, lw=0)
    whose = "" if result.scenario.n_mobiles == 1 else " of a mobile"
    ax.set(xlabel=f"Mean harvested power{whose} ({unit})", ylabel=RATE_LABEL, xlim=0, ylim=0)
    ax.set_title(f"{link_kind(result.scenario)}, {counted(result.rows[0].draws, 'channel draw')}")
    if not most_w:
        say(ax, "Nothing is harvested")
    named_legend(ax, [look.handle(False) for look in looks.values()])
    return ax
