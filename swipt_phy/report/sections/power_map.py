"""The section of a run's page that shows where the power goes."""

from collections.abc import Iterator

from swipt_phy.link.exposure import public_level_w_per_m2
from swipt_phy.link.results import RunResult
from swipt_phy.report.blocks import Block, plot
from swipt_phy.report.plots.power_map import power_map
from swipt_phy.report.view.model import n_transmit_elements


def power_density(result: RunResult) -> Iterator[Block]:
    """Show the map where there is a geometry, and more than one element sends."""
    scenario = result.scenario
    if not scenario.has_geometry or n_transmit_elements(scenario) == 1:
        return
    caption = (
        "The power density in the mobiles’ plane, in free space, under the beams that are formed. "
        "The grid may miss narrow lobes and fringes."
    )
    if result.tone_share:
        caption += " Tones and data take turns, and each point shows the stronger."
    level_w_per_m2 = public_level_w_per_m2(scenario.channel.carrier_hz)
    if level_w_per_m2:
        caption += (
            f" ICNIRP’s reference level for the public is {level_w_per_m2:.3g} W/m² at this carrier. "
            "The map is no assessment of compliance."
        )
    yield plot(power_map, result, "Map of the power density", caption, height_in=3.8, right_in=0.95)
