"""What `sweep` returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.base.errors import InputError
from swipt_phy.base.records import NOT_STORED, Record
from swipt_phy.base.units import finite_db
from swipt_phy.inputs import dotted_key, shown
from swipt_phy.scenario import Scenario
from swipt_phy.study.csv_text import as_text, to_csv
from swipt_phy.study.sweep.axis import Point, Value
from swipt_phy.study.sweep.kept_draws import KeptDraws, Table
from swipt_phy.study.sweep.moments import Moments, Tally, error_rate_interval, share_interval


def _measured() -> Any:
    """A field that only the waveform level fills."""
    return field(default=None, metadata={"measured": True})


@dataclass(frozen=True, kw_only=True)
class SweepRow(Record):
    """One policy at one point. Values are means over the draws; each `ci95` is a 95 % half-width."""

    value: Any  # of the first key
    point: Point = field(default_factory=dict, hash=False)
    policy: str
    draws: int
    spectral_efficiency: float  # as power control predicts it
    ci95: float | None
    measured_spectral_efficiency: float | None = _measured()
    measured_ci95: float | None = _measured()
    goodput: float | None = _measured()
    goodput_ci95: float | None = _measured()
    throughput_bps: float | None = _measured()
    bit_error_rate: float | None = _measured()  # before decoding
    block_error_rate: float | None = _measured()
    passed: int | None = _measured()  # draws whose verdict was "pass"
    harvest_w: float | None = None  # predicted, of one mobile, over the whole slot
    harvest_ci95_w: float | None = None
    snr_db: float | None = None  # the mean predicted SNR of the streams that arrive
    over_budget: int = 0  # draws on which a function asked for too much power, and so sent nothing
    measured_harvest_w: float | None = _measured()
    measured_snr_db: float | None = _measured()
    bit_error_rate_low: float | None = _measured()
    bit_error_rate_high: float | None = _measured()
    block_error_rate_low: float | None = _measured()
    block_error_rate_high: float | None = _measured()
    unpowered: int | None = None  # draws that left off a mobile that must be powered, if there is one
    outage: float | None = None  # the predicted share of mobiles and draws in outage, and its 95 % interval
    outage_low: float | None = None
    outage_high: float | None = None
    measured_outage: float | None = _measured()

    def to_dict(self) -> dict[str, Any]:
        """Return the fields, with one for each swept key in place of `point`."""
        columns = super().to_dict()
        point = columns.pop("point")
        return {**point, **columns}


@dataclass(frozen=True, kw_only=True)
class SweepResult(Record):
    """What `sweep` returns: means over channel draws. docs/reference/studies.md lists every column.

    Attributes:
        rows: one for each point and policy, with the first key's `value`, `spectral_efficiency` in
            bit/s/Hz, its 95 % half-width `ci95`, `harvest_w`, `snr_db` and `outage`.
        key: the first of the swept keys.
        level: "analytic", or "waveform", whose rows also hold what was measured.

    Example:
        >>> result = sp.sweep("single-downlink-variable", "mobile.circuit_power_dbm", [0, 10], draws=10)
        >>> low, high = result.curve("paper")
        >>> low.spectral_efficiency > high.spectral_efficiency
        True
    """

    format: int = 1
    scenario: Scenario = field(repr=False)
    key: str
    level: str
    rows: tuple[SweepRow, ...]
    warnings: tuple[str, ...] = ()
    _kept_draws: KeptDraws | None = field(default=None, repr=False, compare=False, metadata=NOT_STORED)

    @property
    def per_draw(self) -> Table | None:
        """With `keep_draws`, an array for each column, with a row for each point, policy, draw and mobile.

        `pandas.DataFrame` takes it. Of a sweep in a folder, it is read from draws.csv when first asked for.
        """
        return self._kept_draws.table() if self._kept_draws else None

    @property
    def swept_keys(self) -> tuple[str, ...]:
        return tuple(self.rows[0].point) or (self.key,)

    def curve(self, policy: str, where: Mapping[str, Value] | None = None) -> tuple[SweepRow, ...]:
        """Return one policy's rows in order; of a grid, those whose keys have the values in `where`."""
        wanted = {dotted_key(key): value for key, value in (where or {}).items()}
        if unknown := wanted.keys() - set(self.swept_keys):
            raise InputError(
                f"where: {shown(min(unknown))} is not one of the swept keys, {', '.join(self.swept_keys)}"
            )
        return tuple(row for row in self.rows if row.policy == policy and wanted.items() <= row.point.items())

    def to_records(self) -> list[dict[str, Any]]:
        """Return the rows of results.csv, as `pandas.DataFrame` takes them."""
        columns = [
            column.name
            for column in fields(SweepRow)
            if column.name not in ("value", "point")
            and (self.level == "waveform" or not column.metadata.get("measured"))
        ]
        if all(row.unpowered is None for row in self.rows):
            columns.remove("unpowered")
        return [
            {self.key: row.value} | row.point | {name: getattr(row, name) for name in columns}
            for row in self.rows
        ]

    def to_csv(self) -> str:
        return to_csv([{name: as_text(cell) for name, cell in row.items()} for row in self.to_records()])


def swept_policies(result: SweepResult) -> list[str]:
    return list(dict.fromkeys(row.policy for row in result.rows))


def draws_by_row(result: SweepResult, column: str) -> list[Floats]:
    """Return, for each of the result's rows, a column's values on all its draws and mobiles."""
    kept = result._kept_draws
    if kept is None:
        raise InputError("result: has only means; make it with sweep(..., keep_draws=True)")
    if column not in kept.layout.number_columns:
        raise InputError(f"column: {shown(column)} is not one of {', '.join(kept.layout.number_columns)}")
    return np.split(kept.table()[column], np.cumsum(kept.layout.line_counts)[:-1])


def has_outage(result: SweepResult) -> bool:
    return any(row.outage or row.measured_outage for row in result.rows)


def is_waterfall(result: SweepResult) -> bool:
    """Tell whether a sweep measured a fixed MCS, whose error rates are then what it is for."""
    return result.level == "waveform" and bool(result.scenario.rate.qam or "rate.qam" in result.swept_keys)


def row_of(point: Point, policy: str, tally: Tally, fades: bool) -> SweepRow:
    """Return the row of a tally. `fades` says whether the channel changes with the draw."""
    predicted = tally["spectral_efficiency"]
    cells: dict[str, Any] = {"spectral_efficiency": predicted.mean, "ci95": predicted.ci95}
    if "goodput" in tally:
        cells |= _measured_cells(tally)
    # Work that release 0.1.0 saved lacks the others, and a mean over some of the draws would mislead.
    if "harvest_w" in tally and tally["harvest_w"].size == predicted.size:
        cells |= _power_cells(tally) | _interval_cells(tally, fades)
    # Likewise, releases up to 0.3.0 saved no outage.
    if "outage" in tally and tally["outage"].size == predicted.size:
        cells |= _outage_cells(tally)
    return SweepRow(
        value=next(iter(point.values())),
        point=point,
        policy=policy,
        draws=predicted.size,
        over_budget=tally["over_budget_w"].size if "over_budget_w" in tally else 0,
        unpowered=round(tally["unpowered"].total) if "unpowered" in tally else None,
        **cells,
    )


def _measured_cells(tally: Tally) -> dict[str, Any]:
    return {
        "measured_spectral_efficiency": tally["measured_spectral_efficiency"].mean,
        "measured_ci95": tally["measured_spectral_efficiency"].ci95,
        "goodput": tally["goodput"].mean,
        "goodput_ci95": tally["goodput"].ci95,
        "throughput_bps": tally["throughput_bps"].mean,
        "bit_error_rate": _error_rate(tally["bit_errors"], tally["bits"]),
        "block_error_rate": _error_rate(tally["block_errors"], tally["blocks"]),
        "passed": round(tally["passed"].total),
    }


def _error_rate(errors: Moments, trials: Moments) -> float | None:
    """Return all runs' errors over all their trials."""
    return errors.mean / trials.mean if trials.mean else None


def _power_cells(tally: Tally) -> dict[str, Any]:
    harvests = {name: tally[name].mean for name in ("harvest_w", "measured_harvest_w") if name in tally}
    snrs = {f"{name}_db": finite_db(tally[name].mean) for name in ("snr", "measured_snr") if name in tally}
    return harvests | snrs | {"harvest_ci95_w": tally["harvest_w"].ci95}


def _outage_cells(tally: Tally) -> dict[str, Any]:
    low, high = share_interval(tally["outage"])
    means = {name: tally[name].mean for name in ("outage", "measured_outage") if name in tally}
    return means | {"outage_low": low, "outage_high": high}


def _interval_cells(tally: Tally, fades: bool) -> dict[str, Any]:
    cells = {}
    for unit in ("bit", "block"):
        trials = tally.get(f"{unit}s", Moments())
        if trials.mean:
            low, high = error_rate_interval(
                tally[f"{unit}_errors"], trials, tally[f"{unit}s_plus_errors"], fades
            )
            cells[f"{unit}_error_rate_low"] = low
            cells[f"{unit}_error_rate_high"] = high
    return cells
