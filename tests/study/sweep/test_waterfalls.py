import numpy as np
import pytest
from scipy import stats

from benchmarks.accuracy.waterfalls import POINTS, TOLERANCE_DB, waterfall
from swipt_phy import load_scenario, sweep
from swipt_phy.study.sweep.moments import Moments, error_rate_interval


def interval(errors, trials, fades):
    errors, trials = np.broadcast_arrays(errors, trials)
    return error_rate_interval(*map(Moments.of, (errors, trials, errors + trials)), fades)


@pytest.mark.slow
@pytest.mark.parametrize(("qam", "code_rate", "snr_db"), POINTS)
def test_a_waterfall_crosses_ten_percent_where_the_code_alone_does(qam, code_rate, snr_db):
    below, above = waterfall(qam, code_rate, [snr_db - TOLERANCE_DB, snr_db + TOLERANCE_DB], draws=10)
    assert below.measured_snr_db == pytest.approx(snr_db - TOLERANCE_DB, abs=0.1)
    assert below.block_error_rate_low > 0.1 > above.block_error_rate_high


def test_uncoded_qpsk_has_its_textbook_error_rate_within_the_interval():
    (row,) = waterfall(4, "1/2", [6], draws=5)
    assert row.bit_error_rate_low < stats.norm.sf(10**0.3) < row.bit_error_rate_high
    assert row.bit_error_rate_high < 1.1 * row.bit_error_rate_low


@pytest.mark.parametrize("errors", [0, 7, 200])
def test_one_run_on_a_fixed_channel_gets_the_exact_binomial_interval(errors):
    expected = stats.binomtest(errors, 200).proportion_ci(0.95, "exact")
    assert interval([errors], 200, fades=False) == pytest.approx(expected)


def test_clean_runs_say_little_about_fades_that_were_not_drawn():
    assert interval([0] * 10, 10**6, fades=True) == pytest.approx(stats.binomtest(0, 10).proportion_ci())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parts", "varies"),
    [
        ({}, False),
        ({"pointing_error_deg": 0.01}, True),
        ({"echo_delays_s": [1e-7], "echo_gains_db": [-20]}, True),
        ({"beam": "trained"}, True),
    ],
)
def test_parts_that_are_drawn_anew_make_each_clean_run_one_trial(parts, varies):
    keys = {"impairments": parts, "rate.qam": 4, "rate.fec": "none", "run.symbols": 10}
    keys |= {"channel.fading_variance": 0, "mobile.power_margin_db": 3}
    (row,) = sweep(
        load_scenario("single-downlink-variable", keys), "seed", [0], draws=3, level="waveform"
    ).rows
    assert row.bit_error_rate == 0
    if varies:
        assert row.bit_error_rate_high == pytest.approx(stats.binomtest(0, 3).proportion_ci().high)
    else:
        assert row.bit_error_rate_high < 1e-3


@pytest.mark.parametrize("chances", [(0.1, 0.1), (0.0, 1.0), (0.01, 0.3)])
def test_intervals_cover_though_errors_come_in_clumps(chances):
    rng, covered, sizes = np.random.default_rng(0), [], np.array([300, 100])
    truth = np.average(chances, weights=sizes * (0.7, 0.3))
    for _ in range(1000):
        is_faded = (rng.random(40) < 0.3).astype(int)
        trials = sizes[is_faded]
        low, high = interval(rng.binomial(trials, np.take(chances, is_faded)), trials, fades=True)
        covered.append(low <= truth <= high)
    assert 0.93 < np.mean(covered) < 0.99
