"""Samples in a NumPy array, described like those of a file."""

import io
import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_IQ_CHANNELS
from swipt_phy.inputs import StrPath
from swipt_phy.iq.formats import SampleFormat
from swipt_phy.iq.health import LARGEST_VALUE
from swipt_phy.iq.layout import CaptureLayout, interleaved

PathOrSamples = StrPath | npt.NDArray[np.complexfloating[Any, Any]]
ARRAY_NAME = Path("<array>")  # in messages and results, where a file's path would stand


def path_of(source: PathOrSamples) -> Path | None:
    return Path(source) if isinstance(source, str | os.PathLike) else None


def describe_array(samples: object, format: str | None, recording: str | None) -> CaptureLayout:
    """Describe a copy of (n_samples,) or (n_channels, n_samples)."""
    if not isinstance(samples, np.ndarray):
        raise InputError(f"must be a path or a NumPy array of complex samples, not {type(samples).__name__}")
    if samples.dtype.kind != "c":
        raise InputError(f"must hold complex samples, I + jQ, not {samples.dtype}")
    if samples.size == 0:
        raise InputError("holds no samples")
    rows = np.atleast_2d(np.asarray(samples))
    if samples.ndim not in (1, 2) or len(rows) > min(rows.shape[1], MAX_IQ_CHANNELS):
        raise InputError(f"must have shape (samples,) or (channels, samples), not {samples.shape}")
    is_valid = np.abs(rows) <= LARGEST_VALUE  # which NaN is not
    n_invalid = np.count_nonzero(~is_valid)
    if n_invalid:
        raise InputError(f"{n_invalid:,} of its samples are NaN, infinite or above {LARGEST_VALUE:g}")
    if format is not None or recording is not None:
        raise InputError("format and recording describe a file; leave them out")
    data = rows.astype(np.complex64, copy=False).T.tobytes()
    layout = interleaved(partial(io.BytesIO, data), SampleFormat.of(np.float32), 0, len(data), len(rows))
    layout.is_format_fixed = True
    return layout
