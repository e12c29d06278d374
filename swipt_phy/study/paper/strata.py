"""A mean over thousands of channel draws, measured with a handful of waveforms.

A plain sample of a few draws would scatter round the curve by far more than any waveform effect.
So the draws are grouped by their predicted rate, one typical draw of each group is simulated, and
its measured rate is weighted by the group's size. Predictions choose the draws and add nothing to
the sum.
"""

from contextlib import suppress

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.base.errors import InputError
from swipt_phy.link.results import RunResult
from swipt_phy.link.runs import run
from swipt_phy.scenario import Scenario, load_scenario
from swipt_phy.study.paper.panels import KEY, MeasuredPoint
from swipt_phy.study.sweep.tasks import solve_draws

# Five streams at a fixed rate have six possible rates, so each gets a group of its own.
STRATA = 6
_MOST_DRAWS, _MOST_STAND_INS = 20_000, 10
_SHORT_RUN = {"rate.fec": "none", "rate.max_qam": 256, "run.symbols": 100}


def measure_point(scenario: Scenario, policy: str, circuit_power_dbm: float, draws: int) -> MeasuredPoint:
    scenario = load_scenario(scenario, {"policy": policy, KEY: circuit_power_dbm} | _SHORT_RUN)
    plans = solve_draws(scenario, range(min(draws, _MOST_DRAWS)))
    # Among draws of equal rate, the best stream that earns nothing tells the typical from the borderline.
    sample = stratified_sample(plans.spectral_efficiency, (plans.snr * ~plans.served).max(axis=1))
    runs = [(_run_like(scenario, draw, plans.spectral_efficiency), weight) for draw, weight in sample]
    return MeasuredPoint(
        circuit_power_dbm=circuit_power_dbm,
        policy=policy,
        measured_spectral_efficiency=sum(each.measured_spectral_efficiency * weight for each, weight in runs),
        predicted_spectral_efficiency=sum(each.spectral_efficiency * weight for each, weight in runs),
        runs=len(runs),
        passed=sum(each.verdict == "pass" for each, _ in runs),
    )


def _run_like(scenario: Scenario, draw: int, rates: Floats) -> RunResult:
    """Near the array, a rare draw is so strong that it cannot be played. The nearest in rate stands in."""
    for each in (draw, *np.argsort(abs(rates - rates[draw]), kind="stable")[:_MOST_STAND_INS].tolist()):
        with suppress(InputError):
            return run(load_scenario(scenario, {"channel.draw": each}))
    return run(load_scenario(scenario, {"channel.draw": draw}))  # for its error


def stratified_sample(rates: Floats, tie_breaks: Floats) -> list[tuple[int, float]]:
    """Return (draw, weight) for each of up to STRATA equal bands of rate: the draw nearest its mean."""
    bands = np.rint((rates - rates.min()) / (np.ptp(rates) or 1.0) * (STRATA - 1))
    sample = []
    for band in np.unique(bands):
        members = np.flatnonzero(bands == band)
        distances = np.abs(rates[members] - rates[members].mean())
        nearest = members[distances == distances.min()]
        typical = nearest[np.argsort(tie_breaks[nearest], kind="stable")[nearest.size // 2]]
        sample.append((int(typical), members.size / rates.size))
    return sample
