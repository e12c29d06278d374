"""The constellations on the page of a run or a capture."""

from swipt_phy.report.blocks import FULL_WIDTH_IN, Block, Note, Picture
from swipt_phy.report.plots.constellation import GALLERY_COLUMNS, MeasuredResult, gallery, received_streams
from swipt_phy.report.plots.drawing import evenly_picked
from swipt_phy.sdr.results import ReceiveResult

_RUN_KEY = (
    "Orange symbols lie nearer to a wrong point, before any decoding. "
    "Folded: each symbol’s offset from the point that was sent. The square is that point’s decision cell, "
    "and the crosses are its neighbours."
)
_CAPTURE_KEY = (
    "Folded: each symbol’s offset from the nearest point. The square is that point’s decision cell; "
    "a cloud that fills it overlaps its neighbours, which the code may still repair."
)


def constellations(result: MeasuredResult) -> Block:
    streams = received_streams(result)
    if not streams:
        return Note("No stream was received.")
    shown = evenly_picked(streams, GALLERY_COLUMNS)
    selection = f", for {len(shown)} of the {len(streams)} streams" if shown != streams else ""
    key = _CAPTURE_KEY if isinstance(result, ReceiveResult) else _RUN_KEY
    return Picture(
        lambda figure: gallery(figure, result, shown),
        alt=f"Constellations of the received streams {', '.join(map(str, shown))}",
        caption=f"Equalised symbols of the first frame{selection}. {key}",
        width_in=FULL_WIDTH_IN,
        height_in=4.1,
    )
