"""What users should know of a scenario, whatever they then do with it."""

from collections.abc import Iterator

from swipt_phy.base.notices import Notice
from swipt_phy.base.units import to_db
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.response.warnings import response_warnings
from swipt_phy.scenario.slips import likely_slips


def of_scenario(scenario: Scenario) -> list[Notice]:
    return [*likely_slips(scenario), *response_warnings(scenario), *_added_gain(scenario)]


def _added_gain(scenario: Scenario) -> Iterator[Notice]:
    """The paper's fading Z ~ CN(1, σ²) is not normalised: its mean square is 1 + σ²."""
    variance = scenario.channel.fading_variance
    default = type(scenario.channel).model_fields["fading_variance"].default
    if variance > default and scenario.has_geometry and not scenario.is_selective:
        yield Notice(
            f"channel.fading_variance = {variance:g} raises the mean path gain {to_db(1 + variance):.2f} dB "
            f"above that of free space, where the default adds {to_db(1 + default):.2f} dB. As in the "
            "paper, the scattered power comes on top of the direct ray's. For fading that keeps the mean "
            "gain, set channel.profile.",
            "model",
            code="fading-adds-gain",
        )
