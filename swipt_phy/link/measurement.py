"""What a chain is given and what it measures. Neither holds a predicted value."""

from dataclasses import dataclass, field
from typing import TypeVar

from swipt_phy.arrays import Samples
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.meter import PowerMeter
from swipt_phy.link.receiver import ReceivedStream, StreamTally

M = TypeVar("M", PowerMeter, StreamTally)


@dataclass(slots=True)
class Measurement:
    """The readings of one frame, or their sum over many. Keys are mobiles, or sub-channels."""

    transmit: PowerMeter = field(default_factory=PowerMeter)
    rf_inputs: dict[int, PowerMeter] = field(default_factory=dict)
    dc_outputs: dict[int, PowerMeter] = field(default_factory=dict)  # of a rectenna that needs samples
    mobile_transmits: dict[int, PowerMeter] = field(default_factory=dict)
    streams: dict[int, StreamTally] = field(default_factory=dict)

    def include(self, other: "Measurement") -> None:
        self.transmit += other.transmit
        _add(self.rf_inputs, other.rf_inputs)
        _add(self.dc_outputs, other.dc_outputs)
        _add(self.mobile_transmits, other.mobile_transmits)
        _add(self.streams, other.streams)


def _add(totals: dict[int, M], more: dict[int, M]) -> None:
    for key, value in more.items():
        totals[key] = totals[key] + value if key in totals else value


@dataclass(slots=True)
class FrameOutcome:
    number: int
    keeps_samples: bool
    measurement: Measurement = field(default_factory=Measurement)
    received: dict[int, ReceivedStream] = field(default_factory=dict)
    stages: dict[str, Samples] = field(default_factory=dict)

    def keep(self, name: str, samples: Samples) -> None:
        if self.keeps_samples:
            self.stages[name] = samples.copy()

    def keep_grid(self, name: str, grid: Samples, cyclic_prefix: int) -> None:
        if self.keeps_samples:
            self.stages[name] = ofdm.modulate(grid, cyclic_prefix)


@dataclass(frozen=True, kw_only=True, slots=True)
class Harvest:
    """What one mobile's rectenna took in and gave out."""

    rf_input_w: float
    rf_tolerance_w: float
    dc_w: float
    dc_tolerance_w: float

    def powers(self, circuit_power_w: float) -> bool:
        """Plans sit exactly on the circuit's need, so only a shortfall beyond the tolerance counts."""
        return self.dc_w + self.dc_tolerance_w >= circuit_power_w
