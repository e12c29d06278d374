"""The one prediction, against the sweeps' own arithmetic on many draws at once."""

import pickle

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy import control
from swipt_phy.channel import at_draw, draw_channel, draw_gains
from swipt_phy.plan.planning import make_plan
from swipt_phy.plan.problem import problem_of


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["paper", "optimal", "equal", "td-ipt", "time-switching"])
@pytest.mark.parametrize("preset", sp.PRESETS)
def test_a_design_achieves_what_its_planner_scored(preset, policy):
    keys = {"policy": policy, "rectenna.model": "linear", "rectenna.aware": True}
    scenario = sp.load_scenario(preset, keys)
    scored = control.solve(problem_of(scenario), policy, *draw_gains(scenario, 0, 4))
    assert scored.rf_input_w.any()
    for draw in range(4):
        predicted = make_plan(draw_channel(at_draw(scenario, draw))).prediction
        np.testing.assert_allclose(predicted.snrs, scored.snr[draw], rtol=1e-9)
        for name in ("served", "active", "rf_input_w", "harvest_w", "spectral_efficiency"):
            np.testing.assert_allclose(getattr(predicted, name), getattr(scored, name)[draw], rtol=1e-9)


def test_warnings_carry_a_kind_through_pickles_and_are_plain_in_json():
    keys = {"impairments.training_symbols": 3, "base_station.power_w": 1e-6}
    result = pickle.loads(pickle.dumps(sp.allocate(sp.load_scenario(overrides=keys))))
    assert [warning.kind for warning in result.warnings] == ["idle key", "infeasible"]
    assert {type(warning) for warning in result.to_dict()["warnings"]} == {str}


def test_a_budget_warns_of_the_scenarios_idle_keys_and_not_of_its_ideal_runs():
    def idle(**parts):
        keys = {
            "impairments": {"training_symbols": 3} | parts,
            "run.symbols": 10,
            "base_station.elements": [4, 4],
        }
        result = sp.budget(sp.load_scenario(overrides=keys | {"mobile.distances_m": 5}))
        return sum(warning.kind == "idle key" for warning in result.warnings)

    assert (idle(), idle(beam="trained")) == (1, 0)
