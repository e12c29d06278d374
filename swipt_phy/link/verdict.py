"""The one place where predictions meet measurements."""

import math
from dataclasses import dataclass, replace

import numpy as np

from swipt_phy.link.checks.observation import Observation
from swipt_phy.link.checks.power import check_beams, check_budget, check_harvest
from swipt_phy.link.checks.streams import StreamCheck, check_stream
from swipt_phy.plan.planning import Plan
from swipt_phy.plan.prediction import Prediction
from swipt_phy.plan.training import after_training

# The chance that a correct link fails, shared evenly among a run's checks.
FALSE_ALARM_CHANCE = 2e-4


@dataclass(frozen=True, kw_only=True)
class Verdict:
    streams: dict[int, StreamCheck]  # of each that should have arrived
    failures: tuple[str, ...]

    @property
    def resolution_db(self) -> float | None:
        """The least loss of all the streams' signal that would fail; None if none is sure to."""
        least_db = min((check.resolution_db for check in self.streams.values()), default=math.inf)
        return least_db if math.isfinite(least_db) else None


def miss_chance_of(plan: Plan) -> float:
    """Count only the checks that chance can fail: the others have the model's error or a margin to spare."""
    n_streams, n_mobiles = int((plan.prediction.snrs > 0).sum()), plan.scenario.n_mobiles
    return FALSE_ALARM_CHANCE / (3 * n_streams + (2 + 2 * _is_trained(plan)) * n_mobiles + 2)


def judge(plan: Plan, seen: Observation) -> Verdict:
    failures, given = check_budget(plan, seen), plan
    if _is_trained(plan):
        failures += check_beams(plan, seen)
        given = _given_the_beams(plan, seen)
    for mobile in range(plan.scenario.n_mobiles):
        failures += check_harvest(plan, given, seen, mobile)
    streams = {
        k: check_stream(plan, given, seen, k) for k in np.flatnonzero(plan.prediction.snrs > 0).tolist()
    }
    failures += [failure for check in streams.values() for failure in check.failures]
    return Verdict(streams=streams, failures=tuple(failures))


def _is_trained(plan: Plan) -> bool:
    """A blind plan is held to perfect beams."""
    return plan.scenario.impairments.aware and plan.scenario.impairments.beam == "trained"


def _given_the_beams(plan: Plan, seen: Observation) -> Plan:
    """Predict the same design again, under the beams that this run's training gave."""
    link, design = plan.prediction.link, plan.design
    link = replace(link, channel=after_training(plan.channel, seen.responses))
    arrival = link.arrival(design)
    # With no mobile counted as on, no harvest is rounded up to a circuit's need.
    nobody = np.zeros_like(plan.prediction.active)
    return Plan(Prediction(link, design, arrival, nobody))
