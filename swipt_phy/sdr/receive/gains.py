"""The table of measured gains that `channel.gains_file` reads."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.base.errors import InputError
from swipt_phy.base.notices import Notice
from swipt_phy.inputs import read_labelled_table, shown

_DIRECTIONS = ("downlink", "uplink")
_MAX_PASSIVE_GAIN = 1 + 1e-9  # with room for rounding


@dataclass(frozen=True, kw_only=True)
class GainTable:
    """`measured` holds each direction's gains, with any calibration; 0 where there is no measurement."""

    measured: dict[str, Floats]
    calibrated: bool

    @classmethod
    def empty(cls, n_subchannels: int, calibrated: bool) -> "GainTable":
        return cls(measured={name: np.zeros(n_subchannels) for name in _DIRECTIONS}, calibrated=calibrated)

    def with_file(self, path: Path) -> "GainTable":
        """Return an earlier table of this size and kind, to add another capture's gains to."""
        names = ["format", "calibrated", *(f"measured_{name}" for name in _DIRECTIONS)]
        columns, _ = read_labelled_table(path, names)
        where = f"--add-gains: {shown(path)}"
        if set(columns) != set(names) or (columns["format"] != 1).any():
            raise InputError(f"{where} was not written by `swipt receive`, or is of another format")
        n_rows = columns["format"].size
        n_subchannels = self.measured["downlink"].size
        if n_rows != n_subchannels:
            raise InputError(f"{where} has {n_rows} sub-channels, but the export has {n_subchannels}")
        if (columns["calibrated"] != self.calibrated).any():
            raise InputError(
                f"{where} cannot mix relative and calibrated gains; "
                "give --calibration-db for every capture or for none"
            )
        return replace(self, measured={name: columns[f"measured_{name}"] for name in _DIRECTIONS})

    def updated(self, direction: str, gains: Floats) -> "GainTable":
        merged = np.where(gains > 0, gains, self.measured[direction])
        return replace(self, measured=self.measured | {direction: merged})

    def scale(self, direction: str) -> float:
        """Return the factor from measured to tabled gains. Relative gains make the strongest 1."""
        strongest = float(self.measured[direction].max())
        return 1.0 if self.calibrated or strongest <= 0 else 1 / strongest

    def csv(self, is_uplink: bool) -> tuple[bytes, list[Notice]]:
        """Return the file, and warnings about the rows and columns that no measurement backs."""
        gains, warnings = self._tabled_gains(is_uplink)
        columns = {f"{name}_gain": gains[name] for name in _DIRECTIONS if name in gains}
        columns |= {f"measured_{name}": self.measured[name] for name in _DIRECTIONS}
        lines = [",".join(["format", "subchannel", *columns, "calibrated"])]
        for subchannel, row in enumerate(zip(*columns.values(), strict=True)):
            values = [f"{value:.6e}" for value in row]
            lines.append(",".join(["1", str(subchannel), *values, str(int(self.calibrated))]))
        return "".join(f"{line}\n" for line in lines).encode(), warnings

    def _tabled_gains(self, is_uplink: bool) -> tuple[dict[str, Floats], list[Notice]]:
        """Return the scaled gains by direction. An uplink needs both, so one may stand for the other."""
        gains = {
            name: self.measured[name] * self.scale(name) for name in _DIRECTIONS if self.measured[name].any()
        }
        highest = max(column.max() for column in gains.values())
        if highest > _MAX_PASSIVE_GAIN:
            raise InputError(
                f"--calibration-db: gives a channel gain of {highest:.3g}, but a passive channel's is at "
                "most 1; check the calibration's sign and size"
            )
        warnings = []
        for name, column in gains.items():
            unmeasured = ", ".join(map(str, np.flatnonzero(column == 0)))
            if unmeasured:
                warnings.append(
                    Notice(
                        f"{name}_gain is 0 for the sub-channels that were not measured ({unmeasured}); "
                        'export with policy = "equal" so that all are used, or add other captures '
                        "with --add-gains",
                        code="gains-incomplete",
                    )
                )
        if is_uplink and len(gains) == 1:
            [known] = gains
            [other] = set(_DIRECTIONS) - {known}
            gains[other] = gains[known]
            warnings.append(
                Notice(
                    f"{other}_gain is a copy of {known}_gain, because the {other} has not been measured; "
                    "add a capture of it with --add-gains",
                    code="gains-copied",
                )
            )
        return gains, warnings
