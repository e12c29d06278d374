"""One look for all plots, made without pyplot's global state."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from swipt_phy.base.errors import InputError
from swipt_phy.inputs import shown, write_atomically

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
BLUE, ORANGE, GREEN = COLOURS[:3]
GREY = "#6b6b6b"
_SETTINGS: Any = {
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "grid.color": "#e3e3e3",
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "savefig.dpi": 150,
}


class _NotebookFigure(Figure):
    """A notebook shows a plain Figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


@contextmanager
def figure(width_in: float, height_in: float) -> Iterator[Figure]:
    """Yield a figure. Draw it inside the block, where the style holds."""
    with matplotlib.rc_context(_SETTINGS):
        drawing = _NotebookFigure(figsize=(width_in, height_in), layout="constrained")
        yield drawing
        # Ticks are made on first use, and later ones copy these.
        for ax in drawing.axes:
            ax.xaxis.get_major_ticks(), ax.yaxis.get_major_ticks()


def save(drawing: Figure, path: str | Path, dpi: float = 150) -> None:
    """Write a figure whole, in the format that its extension names."""
    kind, buffer = Path(path).suffix.lstrip(".").lower(), io.BytesIO()
    if kind not in ("png", "pdf", "svg"):
        raise InputError(f"{shown(Path(path))}: a plot's name must end in .png, .pdf or .svg")
    with matplotlib.rc_context(_SETTINGS):
        drawing.savefig(buffer, format=kind, dpi=dpi)
    write_atomically(path, buffer.getvalue())
