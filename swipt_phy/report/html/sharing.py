"""The parts of a run's page that show beams, and what mobiles get of each other's streams."""

from collections.abc import Callable
from functools import partial

from markupsafe import Markup
from matplotlib.axes import Axes

from swipt_phy.link.results import RunResult
from swipt_phy.report.html.markup import FULL_WIDTH_IN, join, note, plot, side_by_side, table
from swipt_phy.report.plots.beam import MOST_BEAMS, patterns
from swipt_phy.report.plots.drawing import spread_picks
from swipt_phy.report.plots.sharing import feeding_map, gain_map, interference
from swipt_phy.report.tables.rows import Rows
from swipt_phy.report.tables.sharing import feeding_rows, interference_rows, owner_rows
from swipt_phy.report.view.link import training_cost
from swipt_phy.report.view.model import Beams, n_elements
from swipt_phy.report.view.sharing import counts_all
from swipt_phy.scenario.mobiles import has_gain_list

_MOST_PATTERN_PLOTS = 3


def owners_and_feeders(result: RunResult) -> Markup:
    if not isinstance(owners := owner_rows(result), Rows):
        return Markup()
    parts = [
        table(owners, "Roles and sub-channels"),
        note(
            "A mobile with the role “both” harvests and has data. One with “energy” must be powered and "
            "has no data. One with “data” has a battery."
        ),
    ]
    if isinstance(feeders := feeding_rows(result), Rows):
        what = "the tone on each sub-channel" if result.scenario.has_tones else "each stream"
        caption = f"What {what} brings to each mobile’s rectenna, as planned."
        parts += [_map(feeding_map, result, caption), table(feeders, "Sources of each mobile’s RF input")]
    return join(*parts)


def interference_levels(result: RunResult) -> Markup:
    if not isinstance(rows := interference_rows(result), Rows):
        return Markup()
    alt = "Signal, interference and noise of each stream"
    return join(
        side_by_side(plot(interference, result, alt, top=0.45), table(rows, "Interference")),
        note("As planned, at each stream’s mobile. All noise is referred to the splitter’s input."),
    )


def beams(result: RunResult) -> Markup:
    scenario = result.scenario
    if has_gain_list(scenario):
        return note("The gains were measured, so there is no geometry to draw a beam from.")
    if not scenario.has_geometry:
        drawn = note("The channel was measured, so there is no geometry to draw a beam from.")
    elif n_elements(scenario) == 1:
        drawn = note("One element transmits, so there is no beam.")
    else:
        drawn = _patterns(result)
    if scenario.has_geometry and not counts_all(result):
        return drawn
    what = "tone" if scenario.has_tones else "stream"
    caption = f"The gain from each {what} to each mobile’s combiner, with its beam, fading and ideal parts."
    return join(drawn, _map(gain_map, result, caption))


def _patterns(result: RunResult) -> Markup:
    scenario, every = result.scenario, Beams(result)
    shown = spread_picks(every.sent, MOST_BEAMS * (_MOST_PATTERN_PLOTS if counts_all(result) else 1))
    rows, columns = scenario.array_shape
    part = "The transmitting half of the" if scenario.is_full_duplex else "The"
    caption = (
        f"{part} {rows} × {columns} array, computed along the horizon at each mobile’s distance. "
        "0 dB is a perfect beam; a dot is the gain of a mobile’s own beam at that mobile."
    )
    if counts_all(result):
        caption += (
            " A ring is the beam’s gain at another mobile, at that one’s distance. Lower gains are drawn "
            "on the bottom axis."
        )
    if scenario.channel.scatterers == "array":
        caption += " The lines show only the direct path; dots and rings count the scattered paths too."
    if len(shown) < len(every.sent):
        caption += f" These are {len(shown)} of {len(every.sent)} beams."
    if cost := training_cost(result):
        caption += f" The power that a trained beam scatters is drawn as its mean, a flat floor. {cost}"
    n_plots, alt = -(-len(shown) // MOST_BEAMS), "Gain of the transmit beams over azimuth"
    draws = [partial(patterns, beams=every, shown=shown[first::n_plots]) for first in range(n_plots)]
    # A legend of streams takes two rows.
    top_in = 0.26 if sum(len(beam.name) for beam in shown[::n_plots]) < 80 else 0.45
    return join(
        *(
            plot(
                draw, result, alt, caption * (draw is draws[-1]), FULL_WIDTH_IN, 2.7, top=top_in, bottom=0.65
            )
            for draw in draws
        )
    )


def _map(draw: Callable[[Axes, RunResult], Axes], result: RunResult, caption: str) -> Markup:
    height_in = min(1.3 + 0.2 * len(result.mobiles), 4.5)
    return plot(draw, result, caption, caption, FULL_WIDTH_IN, height_in, right=0.95)
