"""The `[rectenna]` table of a scenario.

Whoever loads a scenario passes the table through `switch_model` before overriding `rectenna.model`,
through `switch_circuit` before overriding `rectenna.diode`, and through `inline_curve` before parsing it.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from swipt_phy.base.errors import InputError
from swipt_phy.inputs import Settings, normal_key, resolve_path
from swipt_phy.rf.matched import Matched
from swipt_phy.rf.rectenna import Curve, Ideal, Linear, Logistic, Rectenna
from swipt_phy.scenario.curves import CarrierCurve, curve_at, read_curves

DEFAULT_CARRIER_HZ = 5.8e9
Model = Literal["ideal", "linear", "logistic", "curve", "matched", "diode"]
Circuit = Literal["hsms-286x", "hsms-285x", "sms7621", "sms7630"]

_DEFAULT_CIRCUIT: Circuit = "hsms-286x"
_CIRCUIT_KEYS = (
    "series_resistance_ohm",
    "saturation_current_a",
    "ideality",
    "breakdown_v",
    "breakdown_current_a",
    "source_resistance_ohm",
    "capacitance_f",
    "load_ohm",
)
# Junctions by the SPICE parameters of their data sheets, each with a source and load for its usual inputs.
CIRCUITS: dict[str, dict[str, float]] = {
    name: dict(zip(_CIRCUIT_KEYS, map(float, values), strict=True))
    for name, values in {
        "hsms-286x": (5, 5e-8, 1.08, 7, 1e-5, 50, 1e-8, 200),
        "hsms-285x": (25, 3e-6, 1.06, 3.8, 3e-4, 1000, 1e-9, 3000),
        "sms7621": (12, 4e-8, 1.05, 3, 1e-5, 500, 1e-9, 2000),
        "sms7630": (20, 5e-6, 1.05, 2, 1e-4, 2000, 1e-9, 7500),
    }.items()
}
# The matched model's defaults: the MA40150-119 rectifier of McSpadden, Fan and Chang (1998),
# where it differs from the fields' defaults.
_MATCHED_DEFAULTS = {"series_resistance_ohm": 8.0, "breakdown_v": 8.8, "load_ohm": 327.0}

# The keys that each model reads.
MODEL_KEYS: dict[str, tuple[str, ...]] = {
    "ideal": (),
    "linear": ("efficiency",),
    "logistic": ("saturation_w", "steepness_per_w", "midpoint_w"),
    "curve": ("curve_file", "curve_input_w", "curve_efficiency", "curves"),
    "matched": (*_MATCHED_DEFAULTS, "junction_capacitance_f", "built_in_v"),
    "diode": ("diode", *_CIRCUIT_KEYS),
}


class RectennaSettings(Settings):
    model: Model = Field(default="ideal", description=" | ".join(MODEL_KEYS))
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
        default=(0.03, 0.2, 0.45, 0.6, 0.7, 0.65, 0.45),
        description="curve: efficiency at each point, from 0 to 1",
    )
    curves: tuple[CarrierCurve, ...] | None = Field(
        default=None,
        min_length=1,
        description="curve: a file's curves, of which the carrier's gives the points",
    )

    junction_capacitance_f: float = Field(
        default=1.2e-13, ge=0, le=1e-6, description="matched: junction capacitance at zero bias"
    )
    built_in_v: float = Field(default=0.4, ge=0.01, le=10, description="matched: built-in voltage")

    # The defaults below are the default circuit's. Another circuit, or the matched model, brings its own.
    diode: Circuit = Field(default=_DEFAULT_CIRCUIT, description="diode: " + " | ".join(CIRCUITS))
    source_resistance_ohm: float = Field(
        default=50.0, ge=0.1, le=1e6, description="diode: the antenna, seen through its matching network"
    )
    series_resistance_ohm: float = Field(default=5.0, ge=0, le=1e6, description="diode, matched: SPICE RS")
    saturation_current_a: float = Field(default=5e-8, ge=1e-18, le=1e-3, description="diode: SPICE IS")
    ideality: float = Field(default=1.08, ge=1, le=3, description="diode: SPICE N")
    breakdown_v: float = Field(default=7.0, ge=1, le=1e4, description="diode, matched: SPICE BV")
    breakdown_current_a: float = Field(default=1e-5, ge=1e-12, le=1e-2, description="diode: SPICE IBV")
    capacitance_f: float = Field(default=1e-8, ge=1e-12, le=100, description="diode: output capacitor")
    load_ohm: float = Field(default=200.0, ge=1, le=1e8, description="diode, matched: load resistance")

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        """Fill in the circuit's values, and refuse keys that the model would ignore."""
        self._refuse_keys_of_other_models()
        # These stay unset, so that they follow a later change of model or circuit.
        defaults = _MATCHED_DEFAULTS if self.model == "matched" else CIRCUITS[self.diode]
        self.__dict__.update({key: defaults[key] for key in defaults.keys() - self.model_fields_set})
        if self.diode != _DEFAULT_CIRCUIT and self._values(_CIRCUIT_KEYS) == CIRCUITS[_DEFAULT_CIRCUIT]:
            raise InputError(
                f"rectenna.diode: has no effect, since the other keys are set to the {_DEFAULT_CIRCUIT}'s; "
                f"remove them to get the {self.diode}"
            )
        # Building a model refuses parameters that would create energy.
        if self.model in ("logistic", "curve"):
            self.build()
        return self

    def _refuse_keys_of_other_models(self) -> None:
        # A resolved scenario lists every key, so only a changed value shows an intent that would be lost.
        for key, field in RectennaSettings.model_fields.items():
            models_with_key = [model for model, keys in MODEL_KEYS.items() if key in keys]
            if models_with_key and self.model not in models_with_key and getattr(self, key) != field.default:
                raise InputError(
                    f"rectenna.{key}: has no effect with the {self.model} model; "
                    f'set rectenna.model = "{models_with_key[-1]}" or remove the key'
                )

    def build(self, carrier_hz: float = DEFAULT_CARRIER_HZ) -> Rectenna:
        """Return the model, or refuse a circuit for which it does not hold at this carrier."""
        if self.model == "diode":
            # Only this model needs numba.
            from swipt_phy.rf.diode import Diode

            diode = Diode(**self._values(_CIRCUIT_KEYS))
            diode.check(carrier_hz)
            return diode
        if self.model == "matched":
            return Matched(carrier_hz=carrier_hz, **self._values(MODEL_KEYS["matched"]))
        if self.model == "curve":
            return self._curve()
        if self.model == "logistic":
            return Logistic(**self._values(MODEL_KEYS["logistic"]))
        if self.model == "linear":
            return Linear(efficiency=self.efficiency)
        return Ideal()

    def _values(self, keys: tuple[str, ...]) -> dict[str, float]:
        return {key: getattr(self, key) for key in keys}

    def _curve(self) -> Curve:
        if self.curve_file is None:
            return Curve(input_w=self.curve_input_w, efficiency=self.curve_efficiency)
        curve = curve_at(read_curves(resolve_path(self.curve_file, None)), None)
        return Curve(input_w=curve.input_w, efficiency=curve.efficiency)


def switch_model(data: Mapping[str, Any], model: object) -> dict[str, Any]:
    """Return the `[rectenna]` table set to `model`, without the keys of the model that it replaces."""
    previous = _normal_choice(data.get("model", "ideal"))
    if previous == _normal_choice(model):
        return {**data, "model": model}
    table = _without(switch_circuit(data), MODEL_KEYS.get(previous, ()))
    return table | {"model": model}


def switch_circuit(data: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `[rectenna]` table without the values that it only lists from its circuit.

    A resolved table, such as a result's, lists every key; left in, they would mask the next circuit.
    """
    circuit = CIRCUITS.get(_normal_choice(data.get("diode", _DEFAULT_CIRCUIT)), {})
    is_resolved = circuit.keys() <= data.keys()
    if not is_resolved:
        return dict(data)
    unchanged_keys = tuple(key for key in circuit if np.array_equal(data[key], circuit[key]))
    return _without(data, unchanged_keys)


def inline_curve(data: Mapping[str, Any], carrier_hz: float | None = None) -> dict[str, Any]:
    """Return the `[rectenna]` table with the carrier's points in place of `curve_file`.

    Curves for several frequencies are all kept, so that it stands alone at another carrier too.
    """
    if _normal_choice(data.get("model")) != "curve":
        return dict(data)
    curve_file = data.get("curve_file")
    if isinstance(curve_file, str | Path):
        curves = read_curves(Path(curve_file), carrier_hz)
    elif data.get("curves") is not None:
        curves = _stored_curves(data)
    else:
        return dict(data)
    curve = curve_at(curves, carrier_hz)
    table = _without(data, MODEL_KEYS["curve"])
    table["curve_input_w"] = curve.input_w
    table["curve_efficiency"] = curve.efficiency
    if len(curves) > 1:
        table["curves"] = curves
    return table


class RectennaSection(Settings):
    """The `[rectenna]` table by itself. Parsed within this, a fault is named by its full dotted key."""

    rectenna: RectennaSettings


def _stored_curves(data: Mapping[str, Any]) -> tuple[CarrierCurve, ...]:
    """Return the curves that a resolved table kept from its file, unless its points were since changed."""
    given = RectennaSection.parse({"rectenna": data}).rectenna
    curves = given.curves or ()
    points = (given.curve_input_w, given.curve_efficiency)
    is_written = given.model_fields_set & {"curve_input_w", "curve_efficiency"}
    if is_written and points not in [(curve.input_w, curve.efficiency) for curve in curves]:
        raise InputError(
            "rectenna.curves: would replace curve_input_w and curve_efficiency, which match none of its "
            "curves; remove either the curves or those two keys"
        )
    return curves


def _normal_choice(value: object) -> str:
    return str(value).strip().lower()


def _without(data: Mapping[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    """Drop these keys, in watts or in dBm."""
    return {key: value for key, value in data.items() if normal_key(key).replace("_dbm", "_w") not in keys}
