"""The mobiles' capacitors. Within a slot all flows are steady, so each crossing has an exact time.

A capacitor holds E = C V² / 2, and dE/dt = harvest − load. The load is what the mobile spends while it runs,
and its sleep power otherwise. What arrives at a full store is lost. Three tables, each with a row for every
mobile, go to the kernels; the constants below name their columns.
"""

import math

import numpy as np

from swipt_phy.base.arrays import Floats, Ints
from swipt_phy.compute.jit import kernel
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.mobiles import per_mobile

# `flows`: the harvest and the spending in W, the rate in bit/s, and 1 if the mobile runs, else 0.
N_FLOWS = 4
HARVEST, SPEND, RATE, RUNS = range(N_FLOWS)
# `levels`: the energies in J at `on_v`, `off_v` and `max_v`, and the sleep power in W.
ON, OFF, FULL, SLEEP = range(4)
# `accounts`: the energy in the store in J; the seconds run, the bits, and the J harvested, spent and lost
# so far; the count of wakes, the time of the first in s, and 1 if the mobile ran in the last step.
_N_ACCOUNTS = 9
STORED, TIME_ON, BITS, HARVESTED, SPENT, LOST, WAKES, FIRST_WAKE, WAS_RUNNING = range(_N_ACCOUNTS)

# `levels` for a mobile with a battery, whose E stays 0: it is on from the start, and never off or full.
_BATTERY_LEVELS = (0, -1, math.inf, 0)
# Crossings whose times differ by no more than this factor count as simultaneous.
_SIMULTANEOUS = 1 + 1e-12


class Stores:
    """A mobile may run from when it reaches `on_v` until it falls to `off_v`; with a battery, always."""

    def __init__(self, scenario: Scenario) -> None:
        self.capacitances_f = np.broadcast_to(scenario.storage.resolved_capacitance_f, scenario.n_mobiles)

        def energies_j(key: str) -> Floats:
            return np.asarray(self.capacitances_f * per_mobile(scenario, key) ** 2 / 2)

        has_battery = per_mobile(scenario, "mobile.roles") == "data"
        self.levels = np.column_stack(
            [
                energies_j("storage.on_v"),
                energies_j("storage.off_v"),
                energies_j("storage.max_v"),
                per_mobile(scenario, "storage.sleep_power_w"),
            ]
        )
        self.levels[has_battery] = _BATTERY_LEVELS
        self.accounts = np.zeros((scenario.n_mobiles, _N_ACCOUNTS))
        self.accounts[:, STORED] = np.where(has_battery, 0.0, energies_j("storage.start_v"))
        self.accounts[:, FIRST_WAKE] = math.nan
        # 1 or 0 for each mobile. These are also the picks of the policy `threshold`: ON_STORE or ASLEEP.
        self.may_run: Ints = (self.accounts[:, STORED] >= self.levels[:, ON]).astype(np.int64)

    def advance(self, flows: Floats, now_s: float, span_s: float) -> float:
        """Go on for `span_s`, or until a store crosses a level or fills. Return how long that was."""
        return _advance(self.accounts, self.may_run, self.levels, flows, now_s, span_s)


@kernel
def _next_crossing(stored_j: float, may_run: int, levels: Floats, flows: Floats) -> tuple[float, int]:
    """Return the time (level − E) / net power until one mobile's next level, and which level that is.

    The time is infinite if it is heading for none.
    """
    load_w = flows[SPEND] if flows[RUNS] else levels[SLEEP]
    net_w = flows[HARVEST] - load_w
    if net_w < 0 and may_run:
        return max((levels[OFF] - stored_j) / net_w, 0.0), OFF
    if net_w > 0 and not may_run:
        return max((levels[ON] - stored_j) / net_w, 0.0), ON
    if net_w > 0 and stored_j < levels[FULL]:
        return (levels[FULL] - stored_j) / net_w, FULL
    return math.inf, FULL


@kernel
def _advance(
    accounts: Floats, may_run: Ints, levels: Floats, flows: Floats, now_s: float, span_s: float
) -> float:
    """Shorten the span to the first crossing of any mobile, and integrate all flows over it."""
    for m in range(may_run.size):
        wait_s, _ = _next_crossing(accounts[m, STORED], may_run[m], levels[m], flows[m])
        span_s = min(span_s, wait_s)
    for m in range(may_run.size):
        account = accounts[m]
        runs = flows[m, RUNS]
        wait_s, level = _next_crossing(account[STORED], may_run[m], levels[m], flows[m])
        if runs and not account[WAS_RUNNING]:
            if not account[WAKES]:
                account[FIRST_WAKE] = now_s
            account[WAKES] += 1
        harvested_j = flows[m, HARVEST] * span_s
        load_w = flows[m, SPEND] if runs else levels[m, SLEEP]
        # An empty store gives only what comes in.
        spent_j = min(load_w * span_s, account[STORED] + harvested_j)
        stored_j = account[STORED] + harvested_j - spent_j
        account[LOST] += max(stored_j - levels[m, FULL], 0.0)
        account[STORED] = min(stored_j, levels[m, FULL])
        account[HARVESTED] += harvested_j
        account[SPENT] += spent_j
        if runs:
            account[TIME_ON] += span_s
        account[BITS] += flows[m, RATE] * span_s
        account[WAS_RUNNING] = runs
        if wait_s <= span_s * _SIMULTANEOUS:
            # Exactly on the level, so that rounding cannot make it cross again.
            account[STORED] = levels[m, level]
            may_run[m] = level != OFF
    return span_s
