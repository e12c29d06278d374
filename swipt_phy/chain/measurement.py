"""What a chain measures."""

from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from swipt_phy.base.arrays import Samples
from swipt_phy.chain.decoding import ReceivedStream, StreamTally
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.noise import NoiseSource
from swipt_phy.dsp.power_meter import PowerMeter

_Reading = TypeVar("_Reading", PowerMeter, StreamTally)

# Once it has freed a block this large, glibc's malloc keeps a frame's arrays for the next frame. Otherwise it
# hands them back to the system, and fetching them again takes a quarter of a run's time.
np.empty(2**24, np.uint8)


@dataclass(slots=True)
class Measurement:
    """The readings of one frame, or their sum over many. Keys are sites, mobiles or streams."""

    transmit: PowerMeter = field(default_factory=PowerMeter)  # what the base station radiates
    site_transmits: dict[int, PowerMeter] = field(default_factory=dict)  # its parts, if it has several sites
    rf_inputs: dict[int, PowerMeter] = field(default_factory=dict)  # into each rectenna
    dc_outputs: dict[int, PowerMeter] = field(default_factory=dict)  # of a rectenna that needs samples
    dc_pieces: dict[int, PowerMeter] = field(default_factory=dict)  # likewise, of pieces of the first frame
    mobile_transmits: dict[int, PowerMeter] = field(default_factory=dict)  # in an uplink
    streams: dict[int, StreamTally] = field(default_factory=dict)

    def include(self, other: "Measurement") -> None:
        self.transmit += other.transmit
        _add(self.site_transmits, other.site_transmits)
        _add(self.rf_inputs, other.rf_inputs)
        _add(self.dc_outputs, other.dc_outputs)
        _add(self.dc_pieces, other.dc_pieces)
        _add(self.mobile_transmits, other.mobile_transmits)
        _add(self.streams, other.streams)


def _add(totals: dict[int, _Reading], more: dict[int, _Reading]) -> None:
    for key, value in more.items():
        totals[key] = totals[key] + value if key in totals else value


class Frame:
    """The unit of work: its own random streams, and what was measured on it."""

    def __init__(self, number: int, rng: np.random.Generator, *, keeps_samples: bool) -> None:
        self.number = number
        self.keeps_samples = keeps_samples
        self.rng = rng
        self.noise = NoiseSource(rng)
        self.measurement = Measurement()
        self.clipped: set[int] = set()  # the symbols that any transmitter's DAC clipped
        self.received: dict[int, ReceivedStream] = {}  # by stream
        self.stages: dict[str, Samples] = {}  # the samples that are kept, by their names

    def keep(self, name: str, samples: Samples) -> None:
        if self.keeps_samples:
            self.stages[name] = samples.copy()

    def keep_grid(self, name: str, grid: Samples, cyclic_prefix: int) -> None:
        if self.keeps_samples:
            self.stages[name] = ofdm.modulate(grid, cyclic_prefix)
