"""The paper's fading adds mean gain, and users are told how much."""

import re

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.channel import draw_gains
from tests.coded import coded


def link(variance, **keys):
    return sp.load_scenario({"channel": {"fading_variance": variance}, "run": {"symbols": 20}}, keys)


def added_db(result):
    return [float(re.search(r"(\S+) dB", line)[1]) for line in coded("fading-adds-gain", result)]


@pytest.mark.parametrize("variance", [0.25, 1, 10])
def test_the_stated_gain_is_that_of_the_draws(variance):
    scenario = link(variance)
    drawn = draw_gains(scenario, 0, 20_000)[0].mean() / draw_gains(link(0), 0, 1)[0].mean()
    for result in (
        sp.allocate(scenario),
        sp.run(scenario),
        sp.timeline(scenario, 1, slot_s=1),
        sp.sweep(scenario, "base_station.power_w", [5, 10], draws=2),
    ):
        assert added_db(result) == [pytest.approx(10 * np.log10(drawn), abs=0.05)]


def test_a_sweep_states_it_for_each_variance_above_the_default():
    result = sp.sweep(link(0), "channel.fading_variance", [0, 0.2, 1, 10], draws=2)
    assert added_db(result) == [3.01, 10.41]


@pytest.mark.parametrize("keys", [{"channel.profile": "tgn-b"}, {"channel.downlink_gains": [1e-3]}])
def test_a_variance_that_does_not_act_adds_nothing(keys):
    assert not added_db(sp.allocate(link(10, **keys)))
