"""One look for all plots, made without pyplot's global state."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from swipt_phy.base.errors import InputError
from swipt_phy.inputs import shown, write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
BLUE, ORANGE, GREEN = COLOURS[:3]
GREY = "#6b6b6b"


@contextmanager
def figure(width_in: float, height_in: float) -> Iterator[Figure]:
    """Yield a figure. Draw it inside the block, where the style holds."""
    from swipt_phy.report.plots.notebook_figure import NotebookFigure

    with _style():
        new_figure = NotebookFigure(figsize=(width_in, height_in), layout="constrained")
        yield new_figure
        # Ticks are made on first use, and later ones copy these. So make them while the style holds.
        for ax in new_figure.axes:
            ax.xaxis.get_major_ticks()
            ax.yaxis.get_major_ticks()


def save(drawing: Figure, path: str | Path, dpi: float = 150) -> None:
    """Write a figure whole, in the format that its extension names."""
    file_format = Path(path).suffix.lstrip(".").lower()
    if file_format not in ("png", "pdf", "svg"):
        raise InputError(f"{shown(Path(path))}: a plot's name must end in .png, .pdf or .svg")
    buffer = io.BytesIO()
    with _style():
        drawing.savefig(buffer, format=file_format, dpi=dpi)
    write_atomically(path, buffer.getvalue())


def _style() -> AbstractContextManager[None]:
    from matplotlib import rc_context
    from matplotlib.rcsetup import cycler

    settings: Any = {
        "axes.axisbelow": True,
        "axes.grid": True,
        "axes.prop_cycle": cycler(color=COLOURS),
        "axes.spines.right": False,
        "axes.spines.top": False,
        "axes.titlesize": 10,
        "font.size": 9,
        "grid.color": "#e3e3e3",
        "legend.frameon": False,
        "pdf.fonttype": 42,  # TrueType, so that a PDF's text stays text
        "savefig.dpi": 150,
    }
    return rc_context(settings)
