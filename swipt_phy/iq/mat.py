"""Which of a MATLAB file's variables is the capture, and which give its rate and carrier."""

import math
import re
from pathlib import Path

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.inputs import shown
from swipt_phy.iq import mat5
from swipt_phy.iq.matrix import Variable, describe_matrix, fit_to_size, is_real_pairs
from swipt_phy.iq.storage import Stored, read_exactly

_RATE_NAMES = re.compile(r"(fs|samp(le|ling)?(rate|freq|frequency))(hz)?")
_CARRIER_NAMES = re.compile(r"(fc|carrier|(carrier|center|centre)(freq|frequency))(hz)?")


def is_mat(head: bytes) -> bool:
    return head.startswith(b"MATLAB ") and head[126:128] in (b"IM", b"MI")


def variables_of(path: Path, head: bytes) -> list[Variable]:
    if head[124:128] in (b"\0\2IM", b"\2\0MI"):
        from swipt_phy.iq import mat73  # h5py is slow to import

        return mat73.variables(path)
    return list(mat5.variables(path))


def read_mat(path: Path, head: bytes, wanted: str | None) -> Stored:
    variables = variables_of(path, head)
    chosen = _choose(variables, wanted)
    stored = describe_matrix(chosen.shape, chosen.real, chosen.imag, is_complex=chosen.is_complex)
    if chosen.is_in_place:
        fit_to_size(stored, path.stat().st_size)
    stored.sample_rate_hz = _scalar(variables, _RATE_NAMES)
    stored.carrier_hz = _scalar(variables, _CARRIER_NAMES)
    return stored


def _choose(variables: list[Variable], wanted: str | None) -> Variable:
    arrays = [variable for variable in variables if math.prod(variable.shape) > 1]
    by_name = {variable.name.lower(): variable for variable in arrays}
    if wanted is not None:
        if wanted.lower() not in by_name:
            raise InputError(f"has no numeric array {shown(wanted)}")
        return by_name[wanted.lower()]
    options = [variable for variable in arrays if variable.is_complex]
    i, q = by_name.get("i"), by_name.get("q")
    if not options and i and q and i.shape == q.shape:
        return Variable(
            "I, Q", i.shape, i.real, q.real, is_complex=True, is_in_place=i.is_in_place and q.is_in_place
        )
    options = options or [variable for variable in arrays if is_real_pairs(variable.shape)]
    if not options:
        raise InputError("is not IQ: it has no complex array outside a struct or cell, and no arrays I and Q")
    if len(options) > 1:
        names = ", ".join(shown(variable.name) for variable in options[:8])
        raise InputError(f"which of {names} is the capture? Name it with --recording, or save it alone")
    return options[0]


def _scalar(variables: list[Variable], names: re.Pattern[str]) -> float | None:
    for variable in variables:
        if math.prod(variable.shape) == 1 and names.fullmatch(variable.name.lower().replace("_", "")):
            dtype = variable.real.format.dtype
            with variable.real.open() as stream:
                stream.seek(variable.real.offset)
                value = float(np.frombuffer(read_exactly(stream, dtype.itemsize), dtype)[0])
            return value if 0 < value < math.inf else None
    return None
