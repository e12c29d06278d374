"""What `timeline` returns."""

from dataclasses import dataclass, field

from swipt_phy.base.arrays import Floats
from swipt_phy.base.records import NOT_STORED, Record
from swipt_phy.scenario import Scenario


@dataclass(frozen=True, kw_only=True)
class MobileTimeline(Record):
    """harvested_j = spent_j + lost_j + the change in the store. With a battery, all four are 0."""

    first_wake_s: float | None
    wakes: int
    duty: float  # the share of the time that it ran
    delivered_bits: float
    harvested_j: float
    spent_j: float
    lost_j: float  # to a full store
    stored_j: float  # at the end


@dataclass(frozen=True, kw_only=True)
class TimelineResult(Record):
    format: int = 1
    scenario: Scenario
    seconds: float
    slot_s: float
    slots: int
    level: str
    own_policy: bool
    mobiles: tuple[MobileTimeline, ...]
    warnings: tuple[str, ...] = ()
    # The traces: each slot's end, and then (slots, mobiles).
    times_s: Floats | None = field(default=None, repr=False, compare=False, metadata=NOT_STORED)
    voltages_v: Floats | None = field(default=None, repr=False, compare=False, metadata=NOT_STORED)
    duties: Floats | None = field(default=None, repr=False, compare=False, metadata=NOT_STORED)
    bits: Floats | None = field(default=None, repr=False, compare=False, metadata=NOT_STORED)
