"""The section of a run's page that shows its beams."""

import math
from collections.abc import Iterator
from functools import partial

from swipt_phy.link.results import RunResult
from swipt_phy.report.blocks import Block, Note, plot
from swipt_phy.report.plots.beam import BEAMS_PER_PLOT, draw_patterns
from swipt_phy.report.plots.drawing import evenly_picked
from swipt_phy.report.plots.sharing import gain_map, map_height_in
from swipt_phy.report.view.beams import BeamPatterns, has_beam_patterns
from swipt_phy.report.view.link import training_cost
from swipt_phy.report.view.model import n_transmit_elements
from swipt_phy.report.view.sharing import counts_all_streams
from swipt_phy.scenario.mobiles import has_gain_list

_MOST_PLOTS = 3  # on a shared link; any other has one
_LEGEND_ROW_LETTERS = 80  # longer names together take a second row


def beams(result: RunResult) -> Iterator[Block]:
    """Show the patterns where there is a geometry, and each beam's gain at each mobile where that counts."""
    scenario = result.scenario
    if has_gain_list(scenario):
        yield Note("The gains were measured, so there is no geometry to draw a beam from.")
        return
    if not scenario.has_geometry:
        yield Note("The channel was measured, so there is no geometry to draw a beam from.")
    elif n_transmit_elements(scenario) == 1:
        yield Note("One element transmits, so there is no beam.")
    elif has_beam_patterns(scenario):
        yield from _patterns(result)
    if counts_all_streams(result) or not has_beam_patterns(scenario):
        source = "tone" if scenario.has_tones else "stream"
        caption = (
            f"The gain from each {source} to each mobile’s combiner, with beam, fading and ideal hardware."
        )
        yield plot(gain_map, result, caption, caption, height_in=map_height_in(result), right_in=0.95)


def _patterns(result: RunResult) -> Iterator[Block]:
    """Deal the beams out to a few plots in turn, so that neighbours lie in different plots."""
    patterns = BeamPatterns(result)
    most_plots = _MOST_PLOTS if counts_all_streams(result) else 1
    shown = evenly_picked(patterns.beams, BEAMS_PER_PLOT * most_plots)
    n_plots = math.ceil(len(shown) / BEAMS_PER_PLOT)
    legend_letters = sum(len(beam.name) for beam in shown[::n_plots])
    for index in range(n_plots):
        is_last = index == n_plots - 1
        yield plot(
            partial(draw_patterns, patterns=patterns, beams=shown[index::n_plots]),
            result,
            "Gain of the transmit beams over azimuth",
            _caption(result, len(shown), len(patterns.beams)) if is_last else "",
            height_in=2.7,
            top_in=0.26 if legend_letters < _LEGEND_ROW_LETTERS else 0.45,
            bottom_in=0.65,
        )


def _caption(result: RunResult, n_shown: int, n_beams: int) -> str:
    """Say how to read the patterns."""
    scenario = result.scenario
    n_rows, n_columns = scenario.array_shape
    article = "The transmitting half of the" if scenario.is_full_duplex else "The"
    cut = (
        "at each mobile’s distance and elevation"
        if scenario.mobile.positions_m
        else "along the horizon at each mobile’s distance"
    )
    caption = (
        f"{article} {n_rows} × {n_columns} array, computed {cut}. "
        "0 dB is a perfect beam; a dot is the gain of a mobile’s own beam at that mobile."
    )
    if counts_all_streams(result):
        caption += (
            " A ring is the beam’s gain at another mobile, at that one’s distance. Lower gains are drawn "
            "on the bottom axis."
        )
    if scenario.channel.scatterers == "array":
        caption += " The lines show only the direct path; dots and rings count the scattered paths too."
    if n_shown < n_beams:
        caption += f" These are {n_shown} of {n_beams} beams."
    training = training_cost(result)
    if training:
        caption += f" The power that a trained beam scatters is drawn as its mean, a flat floor. {training}"
    return caption
