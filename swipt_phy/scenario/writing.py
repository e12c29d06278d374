"""A scenario as TOML text."""

import json
from typing import Any

import numpy as np

from swipt_phy.base.units import w_to_dbm
from swipt_phy.inputs import Settings
from swipt_phy.scenario.scenario import Scenario

_SHOWN_IN_DBM = ("circuit_power_w", "transmit_power_w", "noise_w")
_EXAMPLES = {
    "elements": [39, 39],
    "angles_deg": [0],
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
_COMMENT_COLUMN = 34


def scenario_toml(scenario: Scenario) -> str:
    """Return TOML that gives `scenario` exactly: the keys that were set, its seed and its format."""
    given = scenario.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    tables = {name: given.pop(name) for name in list(given) if isinstance(given[name], dict)}
    top = {"format": scenario.format, **given, "seed": scenario.seed}
    lines = [_assignment(key, value) for key, value in top.items()]
    for name, table in tables.items():
        lines += ["", f"[{name}]", *(_assignment(key, value) for key, value in table.items())]
    return "\n".join(lines) + "\n"


def template(scenario: Scenario) -> str:
    """Return a file to start from, with every key explained."""
    lines = [
        "# A swipt-phy scenario. Every key is optional: remove the # before one to change it.",
        "# Any power may be written _w or _dbm. A path is relative to this file.",
        "",
        *_explained(scenario, prefix=""),
    ]
    for name, section in scenario:
        if isinstance(section, Settings):
            lines += ["", f"[{name}]", *_explained(section, prefix="# ")]
    return "\n".join(lines) + "\n"


def _explained(section: Settings, prefix: str) -> list[str]:
    lines = []
    for key, value in section.to_dict().items():
        if isinstance(value, dict) or key in ("response", "curves", "replaced"):
            continue
        note = type(section).model_fields[key].description
        if value is None:
            value, note = _EXAMPLES[key], f"{note} (unset by default)"
        if key in _SHOWN_IN_DBM and np.all(value):
            key, value = key[:-1] + "dbm", np.round(np.vectorize(w_to_dbm)(value), 9).tolist()
        lines.append(f"{prefix + _assignment(key, value):<{_COMMENT_COLUMN}}  # {note}")
    return lines


def _assignment(key: str, value: Any) -> str:
    return f"{key} = {_written(value)}"


def _written(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_assignment(*item) for item in value.items())} }}"
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        return f"[{', '.join(map(_written, value))}]"
    if isinstance(value, float) and float(f"{value:g}") == value:
        return f"{value:g}"
    # JSON's strings, numbers and lists are TOML's too, but for the delete character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
