"""Which of a file's arrays is the capture, and which give its rate and carrier."""

import dataclasses
import math
import re
from pathlib import Path

from swipt_phy.base.errors import InputError
from swipt_phy.inputs import shown
from swipt_phy.iq.arrays import Array, Container, open_arrays
from swipt_phy.iq.matrix import describe_matrix, fit_to_size, is_real_pairs
from swipt_phy.iq.storage import Stored

_RATE_NAMES = re.compile(r"(fs|samp(le|ling)?(rate|freq|frequency))(hz)?")
_CARRIER_NAMES = re.compile(r"(fc|carrier|(carrier|center|centre)(freq|frequency))(hz)?")


def read_variables(path: Path, container: Container, wanted: str | None) -> Stored:
    variables = open_arrays(path, container)
    chosen = variables[0] if container == "npy" else _choose(variables, wanted)
    stored = describe_matrix(chosen.stored_shape, chosen.real, chosen.imag, is_complex=chosen.is_complex)
    if chosen.is_in_place:
        fit_to_size(stored, path.stat().st_size)
    stored.sample_rate_hz = _scalar(variables, _RATE_NAMES)
    stored.carrier_hz = _scalar(variables, _CARRIER_NAMES)
    return stored


def _choose(variables: list[Array], wanted: str | None) -> Array:
    arrays = [variable for variable in variables if variable.size > 1]
    by_name = {variable.name.lower(): variable for variable in arrays}
    if wanted is not None:
        if wanted.lower() not in by_name:
            raise InputError(f"has no numeric array {shown(wanted)}")
        return by_name[wanted.lower()]
    options = [variable for variable in arrays if variable.is_complex]
    i, q = by_name.get("i"), by_name.get("q")
    if not options and i and q and i.shape == q.shape:
        is_in_place = i.is_in_place and q.is_in_place
        return dataclasses.replace(i, name="I, Q", is_complex=True, imag=q.real, is_in_place=is_in_place)
    options = options or [variable for variable in arrays if is_real_pairs(variable.shape)]
    if not options:
        raise InputError("is not IQ: it has no complex array outside a struct or cell, and no arrays I and Q")
    if len(options) > 1:
        names = ", ".join(shown(variable.name) for variable in options[:8])
        raise InputError(f"which of {names} is the capture? Name it with --recording, or save it alone")
    return options[0]


def _scalar(variables: list[Array], names: re.Pattern[str]) -> float | None:
    for variable in variables:
        name = variable.name.rpartition("/")[2]  # without an HDF5 group
        if variable.size == 1 and names.fullmatch(name.lower().replace("_", "")):
            value = float(variable.values().real.item())
            return value if 0 < value < math.inf else None
    return None
