"""What the checks are given of a run."""

from dataclasses import dataclass

from swipt_phy.base.arrays import Bools, Floats, Samples
from swipt_phy.chain.harvesting import Harvest
from swipt_phy.chain.measurement import Measurement
from swipt_phy.chain.transmitter import Transmitter
from swipt_phy.dsp.power_meter import PowerMeter
from swipt_phy.rf.responses import Responses


@dataclass(frozen=True, kw_only=True)
class Observation:
    """All that a run measured."""

    transmitter: Transmitter
    n_frames: int
    miss_chance: float  # α: the chance that a correct link fails one check
    tones: Measurement | None  # None without power tones
    data: Measurement
    harvests: list[Harvest]  # by mobile, as are `powered` and `sent_shares`
    powered: Bools
    responses: Responses  # under the beams that were formed
    sent_shares: Floats  # what each uplink mobile sent of its planned power
    stages: dict[str, Samples]  # of the first frame, if they were kept
    own_parts: tuple[str, ...] = ()  # the names of the user's, which the plan does not know

    @property
    def transmits(self) -> list[PowerMeter]:
        """The base station's power while it sent tones, and while it sent data."""
        return [phase.transmit for phase in (self.tones, self.data) if phase and phase.transmit.n_readings]

    def site_transmits(self, site: int) -> list[PowerMeter]:
        """Return one site's part of `transmits`."""
        phases = [phase for phase in (self.tones, self.data) if phase and phase.transmit.n_readings]
        return [phase.site_transmits[site] if phase.site_transmits else phase.transmit for phase in phases]


def above_or_below(difference: float) -> str:
    return "above" if difference > 0 else "below"
