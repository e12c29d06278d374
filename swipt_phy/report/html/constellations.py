"""The constellations on a page."""

from markupsafe import Markup

from swipt_phy.report.html.markup import FULL_WIDTH_IN, note, picture
from swipt_phy.report.plots.constellation import GALLERY_COLUMNS, Measured, gallery, received_streams
from swipt_phy.report.plots.drawing import spread_picks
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


def constellations(result: Measured) -> Markup:
    streams = received_streams(result)
    if not streams:
        return note("No stream was received.")
    picked = spread_picks(streams, GALLERY_COLUMNS)
    share = f", for {len(picked)} of the {len(streams)} streams" if picked != streams else ""
    key = _CAPTURE_KEY if isinstance(result, ReceiveResult) else _RUN_KEY
    return picture(
        lambda drawing: gallery(drawing, result, picked),
        f"Constellations of the received streams {', '.join(map(str, picked))}",
        f"Equalised symbols of the first frame{share}. {key}",
        FULL_WIDTH_IN,
        4.1,
    )
