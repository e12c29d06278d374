"""The ten panels of the paper's three figures: spectral efficiency against circuit power."""

from dataclasses import dataclass, field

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
    figure: str
    preset: str
    highest_dbm: float
    step_db: float = 1.0
    distances_m: tuple[float, ...] | None = None

    @property
    def name(self) -> str:
        return self.preset + ("-near" if self.distances_m else "")

    @property
    def circuit_powers_dbm(self) -> list[float]:
        return [float(x) for x in np.arange(_LOWEST_DBM, self.highest_dbm + self.step_db / 2, self.step_db)]

    def scenario(self, seed: int) -> Scenario:
        return load_scenario(
            self.preset, {"mobile.distances_m": self.distances_m} if self.distances_m else {}, seed
        )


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


@dataclass(frozen=True, kw_only=True)
class Panel(Record):
    name: str
    figure: str
    scenario: Scenario = field(repr=False)
    rows: tuple[SweepRow, ...]
    measured: tuple[MeasuredPoint, ...]

    def curve(self, policy: str) -> tuple[Floats, Floats, Floats]:
        """Return circuit power in dBm, mean spectral efficiency, and its 95 % half-width."""
        table = np.array([(r.value, r.spectral_efficiency, r.ci95) for r in self.rows if r.policy == policy])
        return table[:, 0], table[:, 1], table[:, 2]
