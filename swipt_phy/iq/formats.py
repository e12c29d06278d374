"""How one I or Q value is stored, and the many names for each way."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Samples
from swipt_phy.base.errors import InputError
from swipt_phy.inputs import normal_key, shown

# Each SigMF datatype, and its other names and file extensions.
# Universal Radio Hacker counts the bits of the whole pair; everyone else those of one value.
_ALIASES = {
    "cf32": "fc32 cfile complex complex64 gr_complex",
    "cf64": "fc64 complex128",
    "ci32": "cs32 sc32 c32",
    "ci16": "cs16 sc16 c16 sc16q11 complex32s",
    "ci8": "cs8 sc8 c8 complex16s",
    "cu8": "uc8 complex16u",
    "cu16": "uc16 complex32u",
}
_DATATYPES = {alias: datatype for datatype, aliases in _ALIASES.items() for alias in aliases.split()}
_COMPLEX = re.compile(r"c(f32|f64|[iu](?:8|16|32))")
_REAL = re.compile(r"r?(f32|f64|[isu](?:8|16|32))(_[lb]e)?")


@dataclass(frozen=True)
class SampleFormat:
    """A stored value `v` stands for `(v - zero) * step`."""

    dtype: np.dtype[Any]
    step: float = 1.0
    zero: float = 0.0

    @classmethod
    def of(cls, dtype: Any) -> "SampleFormat":
        """Scale as the `sigmf` package does: the range of an integer type becomes -1 to 1."""
        dtype = np.dtype(dtype)
        if dtype.kind == "f" or dtype.itemsize > 4:
            return cls(dtype)
        half_range = 2.0 ** (8 * dtype.itemsize - 1)
        return cls(dtype, step=1 / half_range, zero=half_range if dtype.kind == "u" else 0.0)

    @property
    def datatype(self) -> str:
        """The SigMF name, such as ci16_le."""
        order = {"<": "_le", ">": "_be", "|": ""}[self.dtype.str[0]]
        return f"c{self.dtype.kind}{8 * self.dtype.itemsize}{order}"

    def encode(self, samples: Samples, full_scale: float) -> tuple[npt.NDArray[Any], int]:
        """Return the stored values I, Q, I, ..., with ±1.0 at ±`full_scale`; and how many were clipped.

        Values are rounded to the nearest step. One past full scale is clipped, never wrapped.
        """
        values = np.ascontiguousarray(samples, np.complex64).reshape(-1).view(np.float32)
        peak = np.maximum(values.max(initial=0.0), -values.min(initial=0.0))
        if not np.isfinite(peak):
            raise ValueError("samples must be finite")
        n_clipped = 0
        if peak > 1:
            n_clipped = int(np.count_nonzero(np.abs(values) > 1))
            values = np.clip(values, -1, 1)
        values = values * np.float32(full_scale)
        if self.dtype.kind != "f":
            np.rint(values, out=values)
            values += np.float32(self.zero)
        return values.astype(self.dtype, copy=False), n_clipped

    def decode(self, stored: npt.NDArray[Any]) -> Samples:
        """Return, in a new array, the samples that the stored values I, Q, I, ... stand for."""
        with np.errstate(all="ignore"):  # the caller deals with what overflows or is NaN
            values = stored.astype(np.float32)
        if self.zero:
            values -= np.float32(self.zero)
        if self.step != 1:
            values *= np.float32(self.step)
        return values.view(np.complex64)


def find_format(name: str) -> SampleFormat | None:
    """Return the complex format that a SigMF datatype, a usual name or a file extension means."""
    key = normal_key(name).lstrip(".")
    order = ">" if key.endswith("_be") else "<"
    key = re.sub(r"_[lb]e$", "", key)
    match = _COMPLEX.fullmatch(_DATATYPES.get(key, key))
    if match is None:
        return None
    kind = match[1][0]  # f, i or u
    n_bits = int(match[1][1:])
    return SampleFormat.of(f"{order}{kind}{n_bits // 8}")


def names_real_samples(name: str) -> bool:
    """Say whether a datatype or extension, such as rf32_le or .s16, means real samples and not I, Q pairs."""
    return _REAL.fullmatch(normal_key(name).lstrip(".")) is not None


def parse_format(name: str) -> SampleFormat:
    """Return the format that the user named with `--format`."""
    if sample_format := find_format(name):
        return sample_format
    raise InputError(
        f"--format: unknown format {shown(name)}; choose cf32, cf64, cs32, cs16, cs8, cu16 or cu8"
    )
