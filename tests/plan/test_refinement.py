"""Aware plans near the bench examples: each stream can be found, and more power never plans less."""

from pathlib import Path

import numpy as np
import pytest

import swipt_phy as sp
from benchmarks.accuracy import planned_links
from benchmarks.accuracy.receiver_acquisition import limits, missed_frames
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.plan.refinement import Round, refine
from swipt_phy.scenario.waveform import load_waveform
from tests.coded import coded

EXAMPLES = Path(__file__).parents[2] / "examples"
SHARED = {"users": "multi", "policy": "optimal", "run.symbols": 200}


def bench(band, keys, seed=0):
    return sp.load_scenario(EXAMPLES / f"bench_{band}mhz.toml", SHARED | keys, seed)


def near_and_far(**keys):
    return bench(915, {"coding": "fixed", "rate.snr_threshold_db": 5, "mobile.distances_m": [2, 4]} | keys)


def test_the_loop_keeps_its_best_round_and_widens_its_margin_only_while_rounds_miss():
    script = [(3, False), (5, False), (4, False), (2, True), (1, False)]
    margins = []

    def solve(last, margin):
        margins.append(margin)
        if not script:
            return None
        merit, is_confirmed = script.pop(0)
        return Round(None, (merit,), is_confirmed)

    assert refine(solve, Round(None, (0,), False)).merit == (5,)
    assert margins[0] == margins[4] < margins[2] < margins[3]


def test_the_loop_ends_although_the_solver_does_not():
    for is_confirmed in (True, False):
        endless = Round(None, (1,), is_confirmed)
        assert refine(lambda last, margin, endless=endless: endless, Round(None, (0,), False)) is endless


@pytest.mark.slow
@pytest.mark.parametrize("n_subchannels", [2, 5, 8])
def test_a_weak_stream_beside_a_strong_one_is_raised_until_it_is_found(n_subchannels):
    result = sp.run(near_and_far(**{"channel.subchannels": n_subchannels}))
    assert result.failures == ()
    assert result.spectral_efficiency == pytest.approx(np.log2(1 + 10**0.5))
    assert all(stream.blocks and not stream.block_errors for stream in result.subchannels)


@pytest.mark.slow
def test_an_own_stream_in_a_neighbours_sidelobes_is_not_counted_on():
    """Its SINR reaches the threshold, so only the search for its frames fails."""
    hidden, clear = (
        sp.allocate(near_and_far(), allocation=sp.Allocation(downlink_power_w=[0.46, weak_w]))
        for weak_w in (1e-4, 5e-3)
    )
    assert hidden.spectral_efficiency == pytest.approx(clear.spectral_efficiency / 2)
    assert any("stream 1" in line for line in coded("stream-below-acquisition", hidden))


@pytest.mark.slow
@pytest.mark.parametrize(("waveform", "n_subchannels"), [("default", 2), ("narrow", 5)])
def test_the_receiver_finds_frames_at_the_plans_limits_and_misses_them_well_beyond(waveform, n_subchannels):
    layout = FrameLayout(load_waveform(waveform).numerology, n_subchannels, data_symbols=8)
    snr, neighbour = limits(layout)
    assert missed_frames(layout, snr, 0, 20) <= 1
    assert missed_frames(layout, 100 * snr, neighbour, 20) == 0
    assert missed_frames(layout, snr / 4, 0, 20) > 10
    assert missed_frames(layout, 100 * snr, 16 * neighbour, 20) > 10


@pytest.mark.slow
def test_more_power_plans_no_less_where_distortion_sets_the_rate():
    keys = {"mobile.distances_m": [1.2, 1.6], "mobile.angles_deg": [0, 45], "channel.subchannels": 8}
    weak, strong = (sp.allocate(bench(5800, keys | {"base_station.power_dbm": dbm}, 39)) for dbm in (14, 17))
    assert strong.spectral_efficiency > 0.999 * weak.spectral_efficiency > 6.23


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_a_ladder_of_budgets_never_falls(seed):
    assert planned_links.one_ladder(7 * seed)["fall"] < 0.01


@pytest.mark.slow
def test_no_weaker_plan_replayed_beats_the_plan():
    """With less power, the ideal plan aims its spare beam elsewhere, and that spreads the distortion."""
    keys = {"mobile.distances_m": [2.09, 2.05, 1.62, 2.09], "mobile.angles_deg": [6, 16, 46, 46]}
    scenario = bench(5800, keys, 141)
    weaker = sp.allocate(
        planned_links.with_keys(scenario, base_station__power_w=scenario.base_station.power_w / 2)
    )
    replayed = sp.allocate(scenario, allocation=weaker.allocation)
    assert sp.allocate(scenario).spectral_efficiency > 0.995 * replayed.spectral_efficiency > 0


@pytest.mark.slow
def test_owners_and_beams_suit_what_the_hardware_leaves_of_the_power():
    """The ideal plan spends the whole budget, and a pointing error then costs its layout two streams."""
    result = sp.run(planned_links.random_link(766))
    assert result.failures == ()
    assert all(stream.blocks for stream in result.subchannels)


def test_equal_powers_do_not_beat_the_plan():
    """One mobile is out of reach, but filler on its sub-channel takes distortion from the other's."""
    scenario = planned_links.with_keys(planned_links.random_link(82), base_station__power_w=5.0)
    equal = sp.allocate(sp.load_scenario(scenario, {"policy": "equal"}))
    assert sp.allocate(scenario).spectral_efficiency >= equal.spectral_efficiency > 0


def test_diodes_get_one_tone_where_several_would_give_less():
    keys = {"link": "uplink", "mobile.distances_m": [4.05, 2.35, 2.52], "channel.subchannels": 8}
    result = sp.run(bench(915, keys | {"base_station.power_dbm": 24}))
    assert result.failures == ()
    assert sum(stream.downlink_power_w > 0 for stream in result.subchannels) == 1
    assert sum(mobile.powered for mobile in result.mobiles) == 2


def test_the_papers_algorithm_allows_for_the_harm_of_others_tones():
    """Behind one element, each diode also gets the other's tone, and their peaks pass its breakdown."""
    result = sp.run(planned_links.random_link(127))
    assert (result.scenario.policy, result.scenario.rectenna.model) == ("td-ipt", "diode")
    assert result.failures == ()
    assert result.goodput > 0
