"""The `[rectenna]` table of a scenario.

Whoever loads a scenario passes the table through `switch_model` before overriding `rectenna.model`,
and through `inline_curve` before parsing it.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from swipt_phy.errors import InputError
from swipt_phy.inputs import Settings, normal_key, resolve_path
from swipt_phy.rf.rectenna import Curve, Ideal, Linear, Logistic, Rectenna
from swipt_phy.scenario.tables import read_curve

DEFAULT_CARRIER_HZ = 5.8e9
MODEL_KEYS: dict[str, tuple[str, ...]] = {
    "ideal": (),
    "linear": ("efficiency",),
    "logistic": ("saturation_w", "steepness_per_w", "midpoint_w"),
    "curve": ("curve_file", "curve_input_w", "curve_efficiency"),
    "diode": (
        "source_resistance_ohm",
        "series_resistance_ohm",
        "saturation_current_a",
        "ideality",
        "breakdown_v",
        "breakdown_current_a",
        "capacitance_f",
        "load_ohm",
    ),
}


class RectennaSettings(Settings):
    model: Literal["ideal", "linear", "logistic", "curve", "diode"] = Field(
        default="ideal", description="ideal | linear | logistic | curve | diode"
    )
    aware: bool = Field(default=False, description="plan power control against this rectenna")

    efficiency: float = Field(default=0.6, ge=0, le=1, description="linear: RF-to-DC efficiency")

    saturation_w: float = Field(default=0.024, ge=1e-15, le=1e6, description="logistic: largest output, M")
    steepness_per_w: float = Field(default=150.0, ge=1e-9, le=1e18, description="logistic: steepness, a")
    midpoint_w: float = Field(default=0.014, ge=0, le=1e6, description="logistic: input at the midpoint, b")

    curve_file: str | None = Field(
        default=None, description="curve: CSV with input_dbm and efficiency_percent; replaces the points"
    )
    # An illustration with the shape of a good 5.8 GHz rectenna, not a measurement.
    curve_input_w: tuple[float, ...] = Field(
        default=(1e-5, 1e-4, 1e-3, 0.01, 0.05, 0.1, 0.2), description="curve: input power of each point"
    )
    curve_efficiency: tuple[float, ...] = Field(
        default=(0.03, 0.2, 0.45, 0.6, 0.7, 0.65, 0.45), description="curve: fraction at each point"
    )

    # The junction is an HSMS-286x, by the SPICE parameters of its data sheet.
    source_resistance_ohm: float = Field(
        default=50.0, ge=0.1, le=1e6, description="diode: the antenna, seen through its matching network"
    )
    series_resistance_ohm: float = Field(default=5.0, ge=0, le=1e6, description="diode: SPICE RS")
    saturation_current_a: float = Field(default=5e-8, ge=1e-18, le=1e-3, description="diode: SPICE IS")
    ideality: float = Field(default=1.08, ge=1, le=3, description="diode: SPICE N")
    breakdown_v: float = Field(default=7.0, ge=1, le=1e4, description="diode: SPICE BV")
    breakdown_current_a: float = Field(default=1e-5, ge=1e-12, le=1e-2, description="diode: SPICE IBV")
    capacitance_f: float = Field(default=1e-8, ge=1e-12, le=100, description="diode: output capacitor")
    load_ohm: float = Field(default=200.0, ge=1, le=1e8, description="diode: load resistance")

    @model_validator(mode="after")
    def _check(self) -> Self:
        # A resolved scenario lists every key, so only a changed value shows an intent that would be lost.
        for model, keys in MODEL_KEYS.items():
            for key in keys:
                if model != self.model and getattr(self, key) != RectennaSettings.model_fields[key].default:
                    raise InputError(
                        f"rectenna.{key}: has no effect with the {self.model} model; "
                        f'set rectenna.model = "{model}" or remove the key'
                    )
        # Building a model refuses parameters that would create energy.
        if self.model in ("logistic", "curve"):
            self.build()
        return self

    def build(self, carrier_hz: float = DEFAULT_CARRIER_HZ) -> Rectenna:
        if self.model == "curve":
            return self.curve()
        keys = {key: getattr(self, key) for key in MODEL_KEYS[self.model]}
        if self.model == "diode":
            # Only this model needs numba.
            from swipt_phy.rf.diode import Diode

            return Diode(**keys)
        return self.logistic() if self.model == "logistic" else Linear(**keys) if keys else Ideal()

    def logistic(self) -> Logistic:
        return Logistic(**{key: getattr(self, key) for key in MODEL_KEYS["logistic"]})

    def curve(self) -> Curve:
        if self.curve_file is None:
            return Curve(input_w=self.curve_input_w, efficiency=self.curve_efficiency)
        inputs_w, efficiencies = read_curve(resolve_path(self.curve_file, None))
        return Curve(input_w=inputs_w, efficiency=efficiencies)


def switch_model(data: Mapping[str, Any], model: object) -> dict[str, Any]:
    """Return the `[rectenna]` table set to `model`, without the keys of the model that it replaces."""
    previous = _choice(data.get("model", "ideal"))
    stale = () if previous == _choice(model) else MODEL_KEYS.get(previous, ())
    return _without(data, stale) | {"model": model}


def inline_curve(data: Mapping[str, Any], carrier_hz: float | None = None) -> dict[str, Any]:
    """Return the `[rectenna]` table with the points of `curve_file` in its place, so that it stands alone."""
    name = data.get("curve_file")
    if not isinstance(name, str | Path) or _choice(data.get("model")) != "curve":
        return dict(data)
    inputs_w, efficiencies = read_curve(Path(name), carrier_hz)
    points = {"curve_input_w": inputs_w.tolist(), "curve_efficiency": efficiencies.tolist()}
    return _without(data, MODEL_KEYS["curve"]) | points


def _choice(value: object) -> str:
    return str(value).strip().lower()


def _without(data: Mapping[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    """Drop these keys, in watts or in dBm."""
    return {key: value for key, value in data.items() if normal_key(key).replace("_dbm", "_w") not in keys}
