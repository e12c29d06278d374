"""A scenario as TOML text."""

import json
from typing import Any

import numpy as np

from swipt_phy.base.units import w_to_dbm
from swipt_phy.inputs import Settings
from swipt_phy.scenario.scenario import Scenario

_SHOWN_IN_DBM = ("circuit_power_w", "transmit_power_w", "noise_w")
# What a template shows for a key that is unset by default.
_EXAMPLES = {
    "elements": [39, 39],
    "angles_deg": [0],
    "positions_m": [[0, 0]],
    "k_factor": 4,
    "k_factor_db": 6,
    "transmit_power_w": 0.001,
    "owners": "chosen",
    "element_gain_dbi": 6,
    "antenna_gain_dbi": 2,
    "noise_figure_db": 7,
    "downlink_gains": [0.004, 0.005],
    "uplink_gains": [0.001, 0.002],
    "gains_file": "gains.csv",
    "response_file": "link.s2p",
    "station_ports": [1],
    "mobile_ports": [2, 3],
    "response_frequencies_hz": [5.79e9, 5.81e9],
    "snapshot_s": 0.01,
    "capacitance_f": 0.0022,
    "qam": 64,
    "code_rate": 0.75,
    "curve_file": "rectenna.csv",
    "radio": "hackrf",
    "pa_backoff_db": 8,
    "dac_bits": 8,
    "adc_bits": 8,
    "cfo_hz": 10e3,
    "clock_offset_ppm": 2,
}
_FILLED_BY_LOADER = ("response", "snapshots", "curves", "replaced")  # not for users to write
_COMMENT_COLUMN = 34


def scenario_toml(scenario: Scenario) -> str:
    """Return TOML that gives `scenario` exactly: the keys that were set, its seed and its format."""
    given = scenario.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    tables = {name: value for name, value in given.items() if isinstance(value, dict)}
    top_level = {key: value for key, value in given.items() if key not in tables}
    top_level = {"format": scenario.format, **top_level, "seed": scenario.seed}
    lines = [_assignment(key, value) for key, value in top_level.items()]
    for name, table in tables.items():
        lines += ["", f"[{name}]", *(_assignment(key, value) for key, value in table.items())]
    return "\n".join(lines) + "\n"


def template(scenario: Scenario) -> str:
    """Return a file to start from, with every key explained."""
    lines = [
        "# A swipt-phy scenario. Every key is optional: remove the # before one to change it.",
        "# Any power may be written _w or _dbm. A path is relative to this file.",
        "",
        *_commented_lines(scenario, prefix=""),
    ]
    for name, section in scenario:
        if isinstance(section, Settings):
            lines += ["", f"[{name}]", *_commented_lines(section, prefix="# ")]
    return "\n".join(lines) + "\n"


def _commented_lines(section: Settings, prefix: str) -> list[str]:
    """Return a line for each key: `prefix`, the assignment, and the key's description as a comment."""
    lines = []
    for key, value in section.to_dict().items():
        if isinstance(value, dict) or key in _FILLED_BY_LOADER:
            continue
        description = type(section).model_fields[key].description
        if value is None:
            value = _EXAMPLES[key]
            description = f"{description} (unset by default)"
        if key in _SHOWN_IN_DBM and np.all(value):  # 0 W has no value in dBm
            key = key.removesuffix("_w") + "_dbm"
            value = np.round(np.vectorize(w_to_dbm)(value), 9).tolist()
        assignment = prefix + _assignment(key, value)
        lines.append(f"{assignment:<{_COMMENT_COLUMN}}  # {description}")
    return lines


def _assignment(key: str, value: Any) -> str:
    return f"{key} = {_toml_value(value)}"


def _toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_assignment(*item) for item in value.items())} }}"
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        return f"[{', '.join(map(_toml_value, value))}]"
    if isinstance(value, float) and float(f"{value:g}") == value:
        return f"{value:g}"
    # JSON's strings, numbers and lists are TOML's too, but for the delete character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
