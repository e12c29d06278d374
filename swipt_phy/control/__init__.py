"""Power control: gains in, allocation out. Knows nothing of samples."""

from swipt_phy.control.harvest import HarvestCurve
from swipt_phy.control.least_power import least_power_w
from swipt_phy.control.outcome import Allocations, evaluate
from swipt_phy.control.policies import is_provably_optimal, solve
from swipt_phy.control.problem import POLICIES, Problem

__all__ = [
    "POLICIES",
    "Allocations",
    "HarvestCurve",
    "Problem",
    "evaluate",
    "is_provably_optimal",
    "least_power_w",
    "solve",
]
