"""What `allocate` keeps of one scenario never reaches another, nor a later call's result."""

import gc
import weakref

import pytest

import swipt_phy as sp
from swipt_phy.scenario.last_scenario import KeptForLastScenario


def test_results_do_not_depend_on_the_calls_before():
    changes = [{}, {"seed": 1}, {"mobile.distances_m": [30]}, {"mobile.circuit_power_dbm": 0}]
    changes += [{"rate.snr_threshold_db": 3}, {"impairments.adc_bits": 8}]  # these two bring warnings
    allocations = [
        None,
        sp.Allocation(downlink_power_w=2),
        sp.Allocation(downlink_power_w=1, split_ratio=0.1),
    ]
    seen = set()
    for change in changes:
        scenario = sp.load_scenario(overrides=change)
        repeated = [sp.allocate(scenario, allocation=allocation) for allocation in allocations]
        fresh = [sp.allocate(scenario.model_copy(), allocation=allocation) for allocation in allocations]
        assert [result.to_dict() for result in repeated] == [result.to_dict() for result in fresh]
        seen.add((repeated[1].spectral_efficiency, repeated[1].warnings))
    assert len(seen) == len(changes)


@pytest.mark.slow
def test_one_result_is_kept_and_its_scenario_is_not():
    seeds = []
    kept = KeptForLastScenario(lambda scenario: seeds.append(scenario.seed))
    first, second = sp.load_scenario(seed=1), sp.load_scenario(seed=2)
    for scenario in (first, first, second, second, first):
        kept(scenario)
    assert seeds == [1, 2, 1]
    reference = weakref.ref(first)
    del first, scenario
    gc.collect()
    assert reference() is None
