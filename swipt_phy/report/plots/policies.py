"""How a policy's curve looks, the same in every plot."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import cycle
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from swipt_phy.base.arrays import Floats
from swipt_phy.report.plots.style import COLOURS

RATE_LABEL = "Spectral efficiency (bit/s/Hz)"


@dataclass(frozen=True)
class CurveStyle:
    """Dashes and markers differ as well as colours, for print in grey."""

    label: str
    colour: Any
    dashes: Any
    width: float
    marker: str

    @property
    def line(self) -> dict[str, Any]:
        return {"color": self.colour, "linestyle": self.dashes, "linewidth": self.width}

    @property
    def markers(self) -> dict[str, Any]:
        return {
            "color": self.colour,
            "linestyle": "none",
            "marker": self.marker,
            "markerfacecolor": "white",
            "markersize": 4 if self.marker == "D" else 4.6,
            "zorder": 3,
        }

    def legend_handle(self, *, with_marker: bool) -> Line2D:
        properties = self.markers | self.line if with_marker else self.line
        return Line2D([], [], label=self.label, **properties)

    def draw(self, ax: Axes, xs: Floats, means: Floats, lows: Floats, highs: Floats) -> None:
        """Draw a curve and its band. A single point, which makes no line, is drawn as a dash."""
        ax.plot(xs, means, marker="_" if xs.size == 1 else None, markersize=24, **self.line)
        ax.fill_between(xs, lows, highs, color=self.colour, alpha=0.15, lw=0)


# Dashes are (offset, lengths on and off). Where "paper" and "optimal" coincide, both show.
POLICY_STYLES = {
    "paper": CurveStyle("Paper", COLOURS[0], "-", 1.8, "o"),
    "optimal": CurveStyle("Optimal", COLOURS[1], (0, (4, 3)), 1.3, "s"),
    "equal": CurveStyle("Equal power", COLOURS[2], (0, (6, 1.5, 1, 1.5)), 1.3, "^"),
    "td-ipt": CurveStyle("TD-IPT", COLOURS[3], (0, (1, 1.2)), 1.6, "D"),
    "time-switching": CurveStyle("Time switching", COLOURS[4], (0, (4, 1.2, 1, 1.2, 1, 1.2)), 1.3, "v"),
    "sdma": CurveStyle("SDMA", "#44AA99", (0, (7, 1.2, 1, 1.2, 1, 1.2, 1, 1.2)), 1.3, "X"),
}


def styles_of(policies: Iterable[str]) -> dict[str, CurveStyle]:
    """Return each policy's style. A user's function gets one that no built-in policy has."""
    colours = cycle(("#000000", COLOURS[5], "#882255", "#999933", "#332288"))
    dashes = cycle(((0, (9, 2)), (0, (2.5, 1)), (0, (9, 1.5, 3, 1.5))))
    markers = cycle("P*<>hp")
    return {
        name: POLICY_STYLES.get(name) or CurveStyle(name, next(colours), next(dashes), 1.3, next(markers))
        for name in policies
    }
