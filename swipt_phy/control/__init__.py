"""Power control: gains in, allocation out. Knows nothing of samples.

`solve` plans the eight problems P1 to P8 of Huang and Larsson's paper, for many channel draws at once.
`sharing` plans one draw of any other link. docs/methods/power-control.md has the methods.

    problem, harvest      what is given, but for the gains
    policies              picks the algorithm for a problem and a policy
    single_downlink       P1 and P2
    multi_downlink        P5 and P6
    uplink                P3, P4, P7 and P8; for P7 also `branch_and_bound` and `nonlinear_uplink`
    water_filling         the steps that those share, as is `scheduling`
    time_switching        the best share of the slot for the power tones
    outcome               what an allocation achieves
    own_allocation        checks and completes a user's allocation
    least_power           the budget below which nothing is served
"""

from swipt_phy.control.harvest import HarvestCurve
from swipt_phy.control.least_power import least_power_w
from swipt_phy.control.outcome import Allocations
from swipt_phy.control.own_allocation import evaluate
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
