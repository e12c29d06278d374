"""The ten panels of the paper's three figures: spectral efficiency against circuit power."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.base.records import Record
from swipt_phy.scenario import Scenario, load_scenario
from swipt_phy.study.sweep.results import SweepRow

POLICIES = ("paper", "optimal", "equal", "td-ipt")
KEY = "mobile.circuit_power_dbm"
_LOWEST_DBM = -10


@dataclass(frozen=True)
class PanelSpec:
    """What a panel sweeps: a preset, from −10 dBm of circuit power up to `highest_dbm`."""

    figure: str
    preset: str
    highest_dbm: float
    step_db: float = 1.0
    distances_m: tuple[float, ...] | None = None  # in place of the preset's

    @property
    def name(self) -> str:
        return self.preset + ("-near" if self.distances_m else "")

    @property
    def circuit_powers_dbm(self) -> list[float]:
        stop_dbm = self.highest_dbm + self.step_db / 2  # includes the highest
        return [float(power_dbm) for power_dbm in np.arange(_LOWEST_DBM, stop_dbm, self.step_db)]

    def scenario(self, seed: int) -> Scenario:
        overrides = {"mobile.distances_m": self.distances_m} if self.distances_m else {}
        return load_scenario(self.preset, overrides, seed)


PANELS = (
    PanelSpec("downlink", "single-downlink-variable", 25, 0.5),
    PanelSpec("downlink", "single-downlink-fixed", 25, 0.5),
    PanelSpec("downlink", "multi-downlink-variable", 30),
    PanelSpec("downlink", "multi-downlink-fixed", 30),
    PanelSpec("uplink", "single-uplink-variable", 25, 0.5),
    PanelSpec("uplink", "single-uplink-fixed", 25, 0.5),
    PanelSpec("uplink", "multi-uplink-variable", 30),
    PanelSpec("uplink", "multi-uplink-fixed", 30),
    # The paper does not name the coding of its third figure; variable rate is the one that it leads with.
    PanelSpec("uplink-near", "single-uplink-variable", 40, distances_m=(20,)),
    PanelSpec("uplink-near", "multi-uplink-variable", 45, distances_m=(10, 16, 20, 30, 40)),
)


@dataclass(frozen=True, kw_only=True)
class MeasuredPoint(Record):
    """The mean over channel draws, estimated from waveforms on a stratified sample of them."""

    circuit_power_dbm: float
    policy: str
    measured_spectral_efficiency: float
    predicted_spectral_efficiency: float  # on the same sample, with the same weights
    runs: int
    passed: int


class RateCurve(NamedTuple):
    """One policy's mean spectral efficiency against circuit power."""

    circuit_powers_dbm: Floats
    rates: Floats  # in bit/s/Hz
    ci95: Floats  # the half-widths of their 95 % intervals


@dataclass(frozen=True, kw_only=True)
class Panel(Record):
    """A panel's predicted curves under all policies, and the points on them that were measured."""

    name: str
    figure: str
    scenario: Scenario = field(repr=False)
    rows: tuple[SweepRow, ...]
    measured: tuple[MeasuredPoint, ...]

    def curve(self, policy: str) -> RateCurve:
        """Return circuit power in dBm, mean spectral efficiency, and its 95 % half-width."""
        rows = [row for row in self.rows if row.policy == policy]
        table = np.array([(row.value, row.spectral_efficiency, row.ci95) for row in rows])
        return RateCurve(*table.T)
