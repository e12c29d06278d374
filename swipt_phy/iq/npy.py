"""NumPy's .npy files. NumPy parses the header, and the samples are read in place.

`numpy.load` refuses a truncated file, and with `mmap_mode` every page that was read stays resident.
"""

import io
import tokenize
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.inputs import open_file
from swipt_phy.iq.formats import SampleFormat
from swipt_phy.iq.matrix import describe_matrix, fit_to_size
from swipt_phy.iq.storage import Rail, Stored

_LONGEST_HEADER = 2**14
# The header is a Python literal, so damage shows in any of the ways in which parsing one can fail.
_BAD_HEADER = (
    ValueError,
    TypeError,
    SyntaxError,
    LookupError,
    RecursionError,
    MemoryError,
    tokenize.TokenError,
)


def is_npy(head: bytes) -> bool:
    return head.startswith(b"\x93NUMPY")


def read_npy(path: Path) -> Stored:
    with open_file(path) as file:
        header = io.BytesIO(file.read(_LONGEST_HEADER))
        n_bytes = file.seek(0, 2)
    try:
        with warnings.catch_warnings(action="ignore"):
            major, _ = np.lib.format.read_magic(header)
            read_header = (
                np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
            )
            shape, is_fortran, dtype = read_header(header)
    except _BAD_HEADER:
        raise InputError("is damaged or truncated: its .npy header cannot be read") from None
    if dtype.hasobject:
        raise InputError("holds pickled Python objects, which are never loaded; save a complex array")
    if dtype.kind not in "cfiu" or any(not 0 <= length < 2**62 for length in shape):
        raise InputError("holds no plain array of numbers; save a complex array")
    is_complex = dtype.kind == "c"
    component = f"{dtype.str[0]}f{dtype.itemsize // 2}" if is_complex else dtype
    rail = Rail(partial(open_file, path), SampleFormat.of(component), header.tell(), 2 if is_complex else 1)
    stored = describe_matrix(shape[::-1] if is_fortran else shape, rail, None, is_complex=is_complex)
    fit_to_size(stored, n_bytes)
    return stored
