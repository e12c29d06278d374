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
from swipt_phy.study.sweep.outcomes import solve_draws

# Five streams at a fixed rate have six possible rates, so each gets a group of its own.
STRATA = 6
_MAX_DRAWS = 20_000  # that are grouped
_MAX_STAND_INS = 10  # that are tried for a draw which cannot be played
# The rate is measured from the SNR, which needs no decoding and few symbols.
_SHORT_RUN = {"rate.fec": "none", "rate.max_qam": 256, "run.symbols": 100}


def measure_point(scenario: Scenario, policy: str, circuit_power_dbm: float, draws: int) -> MeasuredPoint:
    """Estimate the mean rate over `draws` as Σ (a group's share of the draws) × (its typical draw's rate)."""
    scenario = load_scenario(scenario, {"policy": policy, KEY: circuit_power_dbm} | _SHORT_RUN)
    plans = solve_draws(scenario, range(min(draws, _MAX_DRAWS)))
    # Among draws of equal rate, the best stream that earns nothing tells the typical from the borderline.
    best_unserved_snrs = np.where(plans.served, 0.0, plans.snr).max(axis=1)
    sample = stratified_sample(plans.spectral_efficiency, best_unserved_snrs)
    weighted = [(_run_like(scenario, draw, plans.spectral_efficiency), weight) for draw, weight in sample]
    measured = sum(result.measured_spectral_efficiency * weight for result, weight in weighted)
    predicted = sum(result.spectral_efficiency * weight for result, weight in weighted)
    return MeasuredPoint(
        circuit_power_dbm=circuit_power_dbm,
        policy=policy,
        measured_spectral_efficiency=measured,
        predicted_spectral_efficiency=predicted,
        runs=len(weighted),
        passed=sum(result.verdict == "pass" for result, _ in weighted),
    )


def _run_like(scenario: Scenario, draw: int, rates: Floats) -> RunResult:
    """Near the array, a rare draw is so strong that it cannot be played. The nearest in rate stands in."""
    stand_ins = np.argsort(abs(rates - rates[draw]), kind="stable")[:_MAX_STAND_INS].tolist()
    for candidate in (draw, *stand_ins):
        with suppress(InputError):
            return run(load_scenario(scenario, {"channel.draw": candidate}))
    return run(load_scenario(scenario, {"channel.draw": draw}))  # for its error


def stratified_sample(rates: Floats, tie_breaks: Floats) -> list[tuple[int, float]]:
    """Return (draw, weight) for each stratum that has any draws. The weights add up to 1.

    Each rate is rounded to one of STRATA even levels from the lowest rate to the highest. A stratum's draw is
    the one nearest its mean rate; of several, the one with the median of `tie_breaks`.
    """
    span = np.ptp(rates)
    strata = np.rint((rates - rates.min()) / span * (STRATA - 1)) if span else np.zeros(rates.size)
    sample = []
    for stratum in np.unique(strata):
        members = np.flatnonzero(strata == stratum)
        distances = np.abs(rates[members] - rates[members].mean())
        nearest = members[distances == distances.min()]
        ranked = nearest[np.argsort(tie_breaks[nearest], kind="stable")]
        sample.append((int(ranked[ranked.size // 2]), members.size / rates.size))
    return sample
