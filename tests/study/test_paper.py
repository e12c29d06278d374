import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.scenario import load_scenario
from swipt_phy.study.paper.panels import KEY
from swipt_phy.study.paper.strata import measure_point, stratified_sample
from swipt_phy.study.sweep.sweeping import sweep

# bit/s/Hz at -10 dBm under paper, equal and td-ipt, from an independent program on 120 to 400 draws.
MEANS = {
    "single-downlink-variable": (13.0, 13.0, 6.5),
    "single-downlink-fixed": (9.97, 9.97, 4.98),
    "multi-downlink-variable": (13.9, 13.9, 6.95),
    "multi-downlink-fixed": (9.97, 9.96, 4.98),
    "single-uplink-variable": (2.2, 1.7, 2.9),
    "single-uplink-fixed": (1.76, 0.22, 1.29),
    "multi-uplink-variable": (2.7, 2.5, 3.0),
    "multi-uplink-fixed": (1.55, 1.08, 1.29),
}
THEIR_ERROR = 0.05


@pytest.mark.slow
@pytest.mark.parametrize("preset", MEANS)
def test_means_agree_with_an_independent_program(preset):
    rows = sweep(preset, KEY, [-10], policies=["paper", "equal", "td-ipt"], draws=20_000).rows
    assert [row.spectral_efficiency for row in rows] == pytest.approx(MEANS[preset], abs=THEIR_ERROR)


def test_a_stratified_sample_has_the_mean_of_all_draws():
    rng = np.random.default_rng(0)
    rates = np.where(rng.random(5000) < 0.3, 0, rng.normal(11, 1, 5000))
    draws, weights = np.array(stratified_sample(rates, np.zeros(5000))).T
    assert weights.sum() == pytest.approx(1)
    assert weights @ rates[draws.astype(int)] == pytest.approx(rates.mean(), abs=0.005)


def test_a_measured_point_follows_the_samples_and_not_the_curve():
    (row,) = sweep("single-uplink-variable", KEY, [10], draws=2000).rows
    ideal, lossy = (
        measure_point(
            load_scenario("single-uplink-variable", {"impairments.excess_loss_db": loss}), "paper", 10, 2000
        )
        for loss in (0, 3)
    )
    assert ideal.measured_spectral_efficiency == pytest.approx(row.spectral_efficiency, abs=0.03)
    assert lossy.measured_spectral_efficiency < row.spectral_efficiency - 0.3
    assert (ideal.passed, lossy.passed) == (ideal.runs, 0)


@pytest.mark.slow
def test_a_draw_too_strong_to_play_has_a_stand_in():
    result = sp.reproduce_paper(draws=10)
    assert len(result.plot().axes) >= len(result.panels) > 0
