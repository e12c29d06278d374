"""The fast path for a user's policy on the paper's kind of link: its plans are scored all at once.

It takes the allocations that give only downlink powers, and split ratios or uplink powers. They get the
same quantities as `outcomes.of_own_allocation` gives one by one.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from swipt_phy import control
from swipt_phy.base.arrays import Bools, Floats
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_POWER_W
from swipt_phy.control.problem import OWN_TOLERANCE
from swipt_phy.inputs import shown
from swipt_phy.plan.allocation import Allocation, is_over_budget
from swipt_phy.plan.problem import problem_of
from swipt_phy.scenario import Scenario
from swipt_phy.study.sweep.outcomes import of_batch, power_gains
from swipt_phy.study.sweep.quantities import Quantities, shortfall_quantities


class OwnBatch:
    """A table for each of an allocation's two fields, with a row for each draw. NaN marks a row not given."""

    def __init__(self, scenario: Scenario, draws: range) -> None:
        self._scenario = scenario
        self._draws = draws
        n_subchannels = scenario.channel.subchannels
        if scenario.link == "uplink":
            self._optional_field = "uplink_power_w"
            n_optional = n_subchannels
        else:
            self._optional_field = "split_ratio"
            n_optional = scenario.n_mobiles
        self._tables = {
            "downlink_power_w": np.full((len(draws), n_subchannels), np.nan),
            self._optional_field: np.full((len(draws), n_optional), np.nan),
        }

    def accept(self, draw: int, allocation: Allocation) -> bool:
        """Enter a draw's allocation, unless it has other fields than the tables. Return whether it was."""
        given = {name: value for name, value in vars(allocation).items() if value is not None}
        if self._scenario.link != "uplink":
            uplink_power_w = given.pop("uplink_power_w", 0)
            if np.any(uplink_power_w):
                raise InputError("uplink_power_w: has no use in a downlink; leave it out")
        if "downlink_power_w" not in given or not given.keys() <= self._tables.keys():
            return False
        for name, value in given.items():
            table = self._tables[name]
            table[draw - self._draws.start] = _checked_row(name, value, table.shape[1])
        return True

    def quantities(self, keep_draws: bool) -> Iterator[Quantities]:
        """Score the plans that were accepted: first those without the optional field, then those with it."""
        problem = problem_of(self._scenario)
        downlink_gains, uplink_gains = power_gains(self._scenario, self._draws)
        powers_w = self._tables["downlink_power_w"]
        totals_w = powers_w.sum(axis=1)
        # Such a plan sends nothing: the draw stays in the mean, and no policy gains by breaking the budget.
        is_over = is_over_budget(totals_w, problem.power_w)
        powers_w[is_over] = 0
        yield {"over_budget_w": totals_w[is_over] / self._scenario.n_sites}

        is_accepted = ~np.isnan(totals_w)
        has_optional = ~np.isnan(self._tables[self._optional_field][:, 0])
        groups = ((is_accepted & ~has_optional, ["downlink_power_w"]), (has_optional, list(self._tables)))
        for rows, names in groups:
            if not rows.any():
                continue
            fields = {name: self._tables[name][rows] for name in names}
            gains = (downlink_gains[rows], None if uplink_gains is None else uplink_gains[rows])
            outcome = control.evaluate(problem, *gains, tolerance=OWN_TOLERANCE, **fields)
            yield of_batch(self._scenario, outcome, self._draws.start + np.flatnonzero(rows), keep_draws)
            yield _shortfalls(problem, outcome, fields, is_sent=~is_over[rows])


def _checked_row(name: str, given: Any, width: int) -> Floats:
    values = np.asarray(given)
    if values.dtype.kind not in "fiub":
        raise InputError(f"{name}: must be real numbers, not {shown(given)}")
    if values.shape not in ((width,), (1, width), ()):
        raise InputError(f"{name}: needs {width} value(s), got shape {values.shape}")
    limit = 1 if name == "split_ratio" else MAX_POWER_W
    # Written so that NaN fails too.
    if not (values.min() >= 0 and values.max() <= limit):
        raise InputError(f"{name}: must be from 0 to {limit:g}, not {shown(values.tolist())}")
    return values


def _shortfalls(
    problem: control.Problem, outcome: control.Allocations, fields: dict[str, Floats], is_sent: Bools
) -> Quantities:
    """Return what `link.own_allocation` finds of one plan, for all the plans that were sent.

    A stream that arrives and is not served is short by 10 log10(threshold / SNR). A mobile that was given
    power and stays off is short by 1 − harvest / circuit power, where it harvests the share 1 − split ratio
    of its RF input.
    """
    is_below_threshold = (outcome.snr > 0) & ~outcome.served
    threshold = problem.snr_threshold
    snr_shortfalls_db = 10 * np.log10(threshold / np.where(is_below_threshold, outcome.snr, threshold))

    asked_uplink_w = fields.get("uplink_power_w", np.zeros_like(outcome.snr))
    is_addressed = problem.per_mobile(fields["downlink_power_w"] + asked_uplink_w) > 0
    harvest_w = problem.harvest_w((1 - fields.get("split_ratio", 0.0)) * outcome.rf_input_w)
    harvest_shortfalls = np.zeros(is_addressed.shape)
    if problem.circuit_power_w:
        lacking_w = np.maximum(problem.circuit_power_w - harvest_w, 0)
        harvest_shortfalls = np.where(
            is_addressed & ~outcome.active, lacking_w / problem.circuit_power_w, 0.0
        )

    is_lowered = outcome.uplink_power_w < asked_uplink_w
    return shortfall_quantities(snr_shortfalls_db[is_sent], harvest_shortfalls[is_sent], is_lowered[is_sent])
