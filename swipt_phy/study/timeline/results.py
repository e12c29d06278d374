"""What `timeline` returns."""

from __future__ import annotations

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
    """What `timeline` returns: how each mobile and its store fared. See docs/guide/duty-cycle.md.

    Attributes:
        mobiles: a row for each, with `first_wake_s`, `duty` (the share of the time that it ran),
            `delivered_bits` and `harvested_j`.
        times_s: each slot's end, in s, (slots,). Like the other traces, it is None without `traces`.
        voltages_v: of the stores, in V, (slots, mobiles). `duties` and `bits` have the same shape.

    Example:
        >>> result = sp.timeline("single-downlink-variable", 1, slot_s=0.1)
        >>> result.voltages_v.shape
        (10, 1)
    """

    format: int = 1
    scenario: Scenario
    seconds: float
    slot_s: float
    slots: int
    level: str
    own_policy: bool
    mobiles: tuple[MobileTimeline, ...]
    warnings: tuple[str, ...] = ()
    # The traces.
    times_s: Floats | None = field(default=None, repr=False, compare=False, metadata=NOT_STORED)
    voltages_v: Floats | None = field(default=None, repr=False, compare=False, metadata=NOT_STORED)
    duties: Floats | None = field(default=None, repr=False, compare=False, metadata=NOT_STORED)
    bits: Floats | None = field(default=None, repr=False, compare=False, metadata=NOT_STORED)
