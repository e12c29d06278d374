"""A sweep's outage against closed forms, and the coverage of its interval."""

import json

import numpy as np
import pytest
from scipy import stats

import swipt_phy as sp
from swipt_phy.study.sweep.moments import Moments, share_interval

LINK = {"mobile.antennas": 1, "policy": "equal", "channel.subchannels": 1, "run.symbols": 200}
LEVELS = [
    pytest.param("analytic", 2000, marks=pytest.mark.slow),
    pytest.param("waveform", 300, marks=pytest.mark.slow),
]


def link(keys):
    return sp.load_scenario("single-downlink-variable", LINK | keys)


def mean_received_w():
    steady = link({"channel.fading_variance": 0})
    return steady.base_station.power_w * sp.allocate(steady).subchannels[0].downlink_gain


def assert_agrees(row, expected):
    """Within 3.3 standard deviations, which a right result misses once in a thousand times."""
    bound = 3.3 * np.sqrt(expected * (1 - expected) / row.draws)
    assert row.outage == pytest.approx(expected, abs=bound)
    if row.goodput is not None:
        assert row.measured_outage == pytest.approx(expected, abs=bound)


@pytest.mark.slow
@pytest.mark.parametrize("role", ["energy", "both"])
@pytest.mark.parametrize(("level", "draws"), LEVELS)
def test_energy_outage_under_rician_fading(role, level, draws):
    """With the mean R, 2 (K + 1) P / R is noncentral χ², with 2 degrees of freedom and noncentrality 2 K."""
    k_factor = 4
    scenario = link({"mobile.roles": [role], "channel.k_factor": k_factor})
    need_w = 0.6 * mean_received_w()
    (row,) = sp.sweep(scenario, "mobile.circuit_power_w", [need_w], draws=draws, level=level).rows
    assert_agrees(row, stats.ncx2.cdf(2 * (k_factor + 1) * 0.6, 2, 2 * k_factor))


@pytest.mark.slow
@pytest.mark.parametrize(("level", "draws"), LEVELS)
def test_information_outage_under_rayleigh_fading(level, draws):
    keys = {"mobile.roles": ["data"], "coding": "fixed", "channel.k_factor": 0, "rate.snr_threshold_db": 10}
    mean_snr = 25
    noise_w = mean_received_w() / mean_snr
    (row,) = sp.sweep(link(keys), "channel.noise_w", [noise_w], draws=draws, level=level).rows
    assert_agrees(row, 1 - np.exp(-10 / mean_snr))


def test_measured_outage_sees_what_the_plan_does_not():
    scenario = link({"mobile.roles": ["energy"], "channel.fading_variance": 0})
    dead = {"rectenna": lambda samples, rate_hz: 0.0}
    (row,) = sp.sweep(scenario, "mobile.circuit_power_w", [1e-6], draws=1, level="waveform", parts=dead).rows
    assert (row.outage, row.measured_outage) == (0, 1)


@pytest.mark.parametrize("n_out", [0, 1, 7, 49, 50])
def test_the_interval_of_one_mobile_is_clopper_and_pearsons(n_out):
    exact = stats.binomtest(n_out, 50).proportion_ci()
    assert share_interval(Moments.of(np.arange(50) < n_out)) == pytest.approx(tuple(exact), rel=1e-9)


# The shares of mobiles that a draw can leave in outage, and their probabilities.
SHARES = {
    "independent": (np.arange(6) / 5, stats.binom.pmf(np.arange(6), 5, 0.3)),
    "independent and rare": (np.arange(6) / 5, stats.binom.pmf(np.arange(6), 5, 0.002)),
    "all or none": ([0, 1], [0.98, 0.02]),
    "often one, seldom all": ([0, 0.1, 1], [0.78, 0.2, 0.02]),
    "always two, seldom all": ([0.4, 1], [0.98, 0.02]),
    "nearly always all": ([0, 0.8, 1], [0.005, 0.02, 0.975]),
}


@pytest.mark.slow
@pytest.mark.parametrize("n_draws", [10, 100, 1000])
@pytest.mark.parametrize("name", SHARES)
def test_the_interval_covers_however_the_mobiles_depend(name, n_draws):
    shares, probabilities = SHARES[name]
    truth = np.dot(shares, probabilities)
    sweeps = np.random.default_rng(0).choice(shares, (2000, n_draws), p=probabilities)
    lows, highs = np.transpose([share_interval(Moments.of(draws)) for draws in sweeps])
    assert np.mean((lows <= truth) & (truth <= highs)) > 0.94  # 95 %, less two standard deviations
    if name == "independent" and n_draws == 1000:
        assert np.mean(highs - lows) == pytest.approx(2 * 1.96 * sweeps.mean(axis=1).std(), rel=0.1)


def test_work_saved_without_outage_leaves_its_row_empty(tmp_path):
    def job():
        return sp.sweep("multi-downlink-variable", "seed", [1], policies="paper,equal", draws=5, out=tmp_path)

    fresh = job()
    journal = tmp_path / "progress.jsonl"
    first = json.loads(journal.read_text().splitlines()[0])
    del first["tallies"][0]["outage"]
    journal.write_text(json.dumps(first) + "\n")
    old, new = (resumed := job()).rows
    assert (old.outage, old.outage_low, old.outage_high) == (None, None, None)
    assert old.harvest_w == fresh.rows[0].harvest_w
    assert new == fresh.rows[1]
    assert resumed.warnings[-1].code == "saved-work-lacks-columns"
