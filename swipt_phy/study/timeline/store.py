"""The mobiles' capacitors. Within a slot all flows are steady, so each crossing has an exact time."""

import math

import numpy as np

from swipt_phy.base.arrays import Floats, Ints
from swipt_phy.compute.jit import kernel
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.mobiles import per_mobile

# Columns by mobile. Of flows: watts in and out, bits a second, and whether it runs.
HARVEST, SPEND, RATE, RUNS = range(4)
# Of levels: joules, and the watts drawn while it does not run.
ON, OFF, FULL, SLEEP = range(4)
# Of accounts.
STORED, TIME_ON, BITS, HARVESTED, SPENT, LOST, WAKES, FIRST_WAKE, WAS_RUNNING = range(9)
_AT_ONCE = 1 + 1e-12


class Stores:
    """A mobile may run from when it reaches `on_v` until it falls to `off_v`; with a battery, always."""

    def __init__(self, scenario: Scenario) -> None:
        self.capacitances_f = np.broadcast_to(scenario.storage.resolved_capacitance_f, scenario.n_mobiles)
        *levels_j, start_j = (
            self.capacitances_f * per_mobile(scenario, f"storage.{name}_v") ** 2 / 2
            for name in ("on", "off", "max", "start")
        )
        has_battery = per_mobile(scenario, "mobile.roles") == "data"
        self.levels = np.column_stack([*levels_j, per_mobile(scenario, "storage.sleep_power_w")])
        self.levels[has_battery] = 0, -1, math.inf, 0
        self.accounts = np.zeros((scenario.n_mobiles, WAS_RUNNING + 1))
        self.accounts[:, STORED], self.accounts[:, FIRST_WAKE] = start_j * ~has_battery, math.nan
        self.may_run: Ints = (self.accounts[:, STORED] >= self.levels[:, ON]).astype(np.int64)

    def advance(self, flows: Floats, now_s: float, span_s: float) -> float:
        """Go on for `span_s`, or until a store crosses a level or fills. Return how long that was."""
        return _advance(self.accounts, self.may_run, self.levels, flows, now_s, span_s)


@kernel
def _next_level(stored_j: float, may_run: int, levels: Floats, flows: Floats) -> tuple[float, int]:
    """Return how long it is until a level that calls for a new plan, and which."""
    net_w = flows[HARVEST] - (flows[SPEND] if flows[RUNS] else levels[SLEEP])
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
    for m in range(may_run.size):
        span_s = min(span_s, _next_level(accounts[m, STORED], may_run[m], levels[m], flows[m])[0])
    for m in range(may_run.size):
        account, runs = accounts[m], flows[m, RUNS]
        wait_s, level = _next_level(account[STORED], may_run[m], levels[m], flows[m])
        if runs and not account[WAS_RUNNING]:
            account[FIRST_WAKE] = account[FIRST_WAKE] if account[WAKES] else now_s
            account[WAKES] += 1
        harvested_j = flows[m, HARVEST] * span_s
        # An empty store gives only what comes in.
        spent_j = min((flows[m, SPEND] if runs else levels[m, SLEEP]) * span_s, account[STORED] + harvested_j)
        stored_j = account[STORED] + harvested_j - spent_j
        account[LOST] += max(stored_j - levels[m, FULL], 0.0)
        account[STORED] = min(stored_j, levels[m, FULL])
        account[HARVESTED] += harvested_j
        account[SPENT] += spent_j
        account[TIME_ON] += runs * span_s
        account[BITS] += flows[m, RATE] * span_s
        account[WAS_RUNNING] = runs
        if wait_s <= span_s * _AT_ONCE:
            account[STORED], may_run[m] = levels[m, level], level != OFF
    return span_s
