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
    """Return α, the chance that a correct link fails one check: Bonferroni's share of the whole.

    Only the checks that chance can fail count. The others have the model's error or a margin to spare.
    """
    n_streams = int((plan.prediction.snrs > 0).sum())
    n_mobiles = plan.scenario.n_mobiles
    n_checks = 3 * n_streams  # SINR, signal and bit errors
    n_checks += 2 * n_mobiles  # a rectenna's input and output
    n_checks += 2 * plan.scenario.n_sites  # each site's transmit power, of tones and of data
    if _is_trained(plan):
        n_checks += 2 * n_mobiles  # the transmit beam and the receive beam
    return FALSE_ALARM_CHANCE / n_checks


def judge(plan: Plan, observed: Observation) -> Verdict:
    """Make every check of `link.checks`."""
    failures = check_budget(plan, observed)
    realised = plan
    if _is_trained(plan):
        failures += check_beams(plan, observed)
        realised = _under_trained_beams(plan, observed)
    for mobile in range(plan.scenario.n_mobiles):
        failures += check_harvest(plan, realised, observed, mobile)
    expected_streams = np.flatnonzero(plan.prediction.snrs > 0).tolist()
    streams = {k: check_stream(plan, realised, observed, k) for k in expected_streams}
    for check in streams.values():
        failures += check.failures
    return Verdict(streams=streams, failures=tuple(failures))


def _is_trained(plan: Plan) -> bool:
    """A plan that does not know the impairments is held to perfect beams."""
    return plan.scenario.impairments.aware and plan.scenario.impairments.beam == "trained"


def _under_trained_beams(plan: Plan, observed: Observation) -> Plan:
    """Predict the same design again, under the beams that this run's training gave."""
    design = plan.design
    link = replace(plan.prediction.link, channel=after_training(plan.channel, observed.responses))
    arrival = link.arrival(design)
    # With no mobile counted as on, no harvest is rounded up to a circuit's need.
    nobody = np.zeros_like(plan.prediction.active)
    return Plan(Prediction(link, design, arrival, nobody))
