"""Settings: typed records, TOML loading, overrides and presets."""

from swipt_phy.scenario.loading import PRESETS, ScenarioSource, load_scenario
from swipt_phy.scenario.scenario import Scenario
from swipt_phy.scenario.writing import scenario_toml, template

__all__ = [
    "PRESETS",
    "Scenario",
    "ScenarioSource",
    "load_scenario",
    "scenario_toml",
    "template",
]
