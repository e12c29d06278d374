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
class Look:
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
    def marks(self) -> dict[str, Any]:
        return {
            "color": self.colour,
            "linestyle": "none",
            "marker": self.marker,
            "markerfacecolor": "white",
            "markersize": 4 if self.marker == "D" else 4.6,
            "zorder": 3,
        }

    def handle(self, has_marker: bool) -> Line2D:
        return Line2D([], [], label=self.label, **(self.marks if has_marker else {}) | self.line)

    def draw(self, ax: Axes, places: Floats, means: Floats, lows: Floats, highs: Floats) -> None:
        """Draw a curve and its band."""
        ax.plot(places, means, marker="_" if places.size == 1 else None, markersize=24, **self.line)
        ax.fill_between(places, lows, highs, color=self.colour, alpha=0.15, lw=0)


# Where paper and optimal coincide, both show.
LOOKS = {
    "paper": Look("Paper", COLOURS[0], "-", 1.8, "o"),
    "optimal": Look("Optimal", COLOURS[1], (0, (4, 3)), 1.3, "s"),
    "equal": Look("Equal power", COLOURS[2], (0, (6, 1.5, 1, 1.5)), 1.3, "^"),
    "td-ipt": Look("TD-IPT", COLOURS[3], (0, (1, 1.2)), 1.6, "D"),
    "time-switching": Look("Time switching", COLOURS[4], (0, (4, 1.2, 1, 1.2, 1, 1.2)), 1.3, "v"),
    "sdma": Look("SDMA", "#44AA99", (0, (7, 1.2, 1, 1.2, 1, 1.2, 1, 1.2)), 1.3, "X"),
}


def looks_of(policies: Iterable[str]) -> dict[str, Look]:
    """Return each policy's look. A user's function gets one that no built-in policy has."""
    colours = cycle(("#000000", COLOURS[5], "#882255", "#999933", "#332288"))
    dashes, markers = cycle(((0, (9, 2)), (0, (2.5, 1)), (0, (9, 1.5, 3, 1.5)))), cycle("P*<>hp")
    return {
        name: LOOKS.get(name) or Look(name, next(colours), next(dashes), 1.3, next(markers))
        for name in policies
    }
