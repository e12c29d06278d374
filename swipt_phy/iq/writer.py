"""SigMF recordings in a radio's own format and scale."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np
import numpy.typing as npt

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_ANNOTATIONS
from swipt_phy.base.records import to_json
from swipt_phy.inputs import StrPath, shown, write_atomically
from swipt_phy.iq.formats import parse_format

SIGMF_VERSION = "1.2.5"


@dataclass(frozen=True, kw_only=True)
class Extension:
    """A SigMF extension. Each of `fields` is stored in `global` as `name:key`.

    It is declared optional, so that other programs still read the samples.
    """

    name: str
    version: str  # X.Y.Z
    fields: Mapping[str, Any]


class RecordingWriter:
    """Streams `base.sigmf-data` and `base.sigmf-meta`; use it in a `with` block.

    Both appear when the block ends well, and neither otherwise. Existing files are refused: write
    into `inputs.output_folder`, which handles `--force`. `n_samples` (for each channel) and
    `clipped_values` count what has been written.
    """

    def __init__(
        self,
        base: StrPath,
        sample_format: str,
        full_scale: float,
        *,
        sample_rate_hz: float,
        carrier_hz: float,
        n_channels: int = 1,
        description: str = "",
        hardware: str = "",
        extension: Extension | None = None,
        checksum: bool = True,
    ) -> None:
        """`full_scale` is the stored value of 1.0. `checksum` adds the samples' SHA-512 to the metadata."""
        self.data_path = Path(f"{os.fspath(base)}.sigmf-data")
        self.meta_path = self.data_path.with_suffix(".sigmf-meta")
        self._extension = extension
        self.n_samples = 0
        self.clipped_values = 0
        self._partial_path = self.data_path.with_name(f".{self.data_path.name}.partial")
        self._full_scale = full_scale
        self._format = parse_format(sample_format)
        self._n_channels = n_channels
        self._sample_rate_hz = float(sample_rate_hz)
        self._carrier_hz = float(carrier_hz)
        self._description = description
        self._hardware = hardware
        self._annotations: list[dict[str, Any]] = []
        self._hash = hashlib.sha512() if checksum else None

    def __enter__(self) -> Self:
        for path in (self.data_path, self.meta_path):
            if os.path.lexists(path):
                raise InputError(f"{shown(path)}: already exists")
        self._file = self._partial_path.open("wb")
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        try:
            self._file.close()
            if kind is None:
                write_atomically(self.meta_path, f"{to_json(self._metadata())}\n".encode())
                self._partial_path.rename(self.data_path)
        finally:
            self._partial_path.unlink(missing_ok=True)
            if not self.data_path.exists():
                self.meta_path.unlink(missing_ok=True)

    def write(self, samples: npt.ArrayLike) -> None:
        """Append (n_samples,) or (n_channels, n_samples). On I and on Q, ±1.0 is stored as ±`full_scale`.

        Values are rounded to the nearest step. One past full scale is clipped and counted, never wrapped.
        """
        block = np.atleast_2d(np.asarray(samples, dtype=np.complex64))
        if block.ndim != 2 or len(block) != self._n_channels:
            raise ValueError(f"samples must have shape ({self._n_channels}, n_samples), got {block.shape}")
        stored, n_clipped = self._format.encode(block.T, self._full_scale)
        self.clipped_values += n_clipped
        self.write_stored(stored)

    def write_stored(self, stored: npt.NDArray[Any]) -> None:
        """Append values that are already in the file's format and order."""
        if self._hash:
            self._hash.update(stored.data)
        self._file.write(stored.data)
        self.n_samples += stored.size // (2 * self._n_channels)

    def annotate(
        self,
        start: int,
        count: int,
        label: str,
        band_hz: tuple[float, float] | None = None,
        comment: str = "",
    ) -> None:
        """Label `count` samples from `start`, in any order. `band_hz` is (low, high) from the carrier.

        Only the first `limits.MAX_ANNOTATIONS` are kept, so add the ones that matter most first.
        """
        if len(self._annotations) >= MAX_ANNOTATIONS:
            return
        annotation: dict[str, Any] = {
            "core:sample_start": int(start),
            "core:sample_count": int(count),
            "core:label": label,
        }
        if band_hz is not None:
            annotation["core:freq_lower_edge"] = self._carrier_hz + float(band_hz[0])
            annotation["core:freq_upper_edge"] = self._carrier_hz + float(band_hz[1])
        if comment:
            annotation["core:comment"] = comment
        self._annotations.append(annotation)

    def _metadata(self) -> dict[str, Any]:
        """Return the content of the .sigmf-meta file, which has one capture."""
        fields: dict[str, Any] = {
            "core:version": SIGMF_VERSION,
            "core:datatype": self._format.datatype,
            "core:sample_rate": self._sample_rate_hz,
            "core:num_channels": self._n_channels,
            "core:description": self._description,
            "core:hw": self._hardware,
            "core:recorder": "swipt-phy",
        }
        if self._hash:
            fields["core:sha512"] = self._hash.hexdigest()
        if extension := self._extension:
            fields["core:extensions"] = [
                {"name": extension.name, "version": extension.version, "optional": True}
            ]
            fields |= {f"{extension.name}:{key}": value for key, value in extension.fields.items()}
        return {
            "global": fields,
            "captures": [{"core:sample_start": 0, "core:frequency": self._carrier_hz}],
            "annotations": sorted(self._annotations, key=lambda annotation: annotation["core:sample_start"]),
        }
