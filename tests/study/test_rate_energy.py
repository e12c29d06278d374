import numpy as np
import pytest

import swipt_phy as sp

GAIN, MOST_W, NOISE_W = 1e-3, 1e-2, 1e-6
LINK = {"channel": {"downlink_gains": [GAIN], "noise_w": NOISE_W, "noise_before_splitter": 0.25}}


def closed_form(policy, harvest_w):
    """Zhou, Zhang and Ho's regions of one sub-channel, with antenna and conversion noise."""
    rest = 1 - np.asarray(harvest_w) / MOST_W
    if policy == "time-switching":
        return rest * np.log2(1 + MOST_W / NOISE_W)
    return np.log2(1 + rest * MOST_W / (NOISE_W * (0.25 * rest + 0.75)))


def test_both_regions_follow_their_closed_forms_from_end_to_end():
    result = sp.rate_energy(LINK)
    assert isinstance(result, sp.SweepResult)
    assert result.key == "mobile.circuit_power_w"
    (ax,) = result.plot().axes
    assert ax.get_xlabel() == "Mean harvested power (mW)"
    for policy, line in zip(("optimal", "time-switching"), ax.lines, strict=True):
        served = [(row.harvest_w, row.spectral_efficiency) for row in result.curve(policy)]
        harvests_w, rates = np.array([point for point in served if point[1] > 0]).T
        np.testing.assert_allclose(rates, closed_form(policy, harvests_w), atol=1e-4)
        assert np.diff([0, *harvests_w, MOST_W]).max() < 0.05 * MOST_W
        along_w = np.linspace(0, 0.95 * MOST_W, 50)
        drawn = np.interp(1e3 * along_w, *line.get_data())
        np.testing.assert_allclose(drawn, closed_form(policy, along_w), atol=0.03)
        assert line.get_xydata()[-1] == pytest.approx([1e3 * MOST_W, 0], rel=2e-3)


def test_a_function_is_traced_like_a_policy():
    def whole_budget(scenario, downlink_gains, uplink_gains):
        return sp.Allocation(downlink_power_w=[scenario.base_station.power_w])

    rows = [row for row in sp.rate_energy(LINK, [whole_budget]).rows if row.spectral_efficiency > 0]
    assert len(rows) > 25
    for row in rows:
        assert row.spectral_efficiency == pytest.approx(closed_form("optimal", row.harvest_w), abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"scenario": "single-uplink-fixed"}, "an uplink spends"),
        ({"scenario": LINK, "policies": ["optimum"]}, "did you mean optimal"),
        ({"scenario": LINK, "draws": 0}, "draws"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(sp.InputError, match=cause):
        sp.rate_energy(**arguments)


@pytest.mark.slow
def test_the_region_of_several_mobiles_is_bounded_by_its_best_plans():
    result = sp.rate_energy("multi-downlink-fixed", ["optimal"])
    points = np.array([(1e3 * row.harvest_w, row.spectral_efficiency) for row in result.rows])
    for harvest_mw, rate in result.plot().axes[0].lines[0].get_xydata()[:-1]:
        assert rate >= points[points[:, 0] > harvest_mw + 1e-9, 1].max(initial=0)
        assert rate <= points[points[:, 0] > harvest_mw - 1e-9, 1].max()


@pytest.mark.slow
def test_a_mean_over_draws_says_that_outage_cuts_the_region_short():
    for draws in (1, 5):
        result = sp.rate_energy("single-downlink-variable", draws=draws)
        splitting_w, switching_w = (
            max(row.harvest_w for row in result.curve(policy)) for policy in ("optimal", "time-switching")
        )
        assert any(line.code == "region-counts-outage" for line in result.warnings) == (
            splitting_w < 0.95 * switching_w
        )


@pytest.mark.slow
def test_the_search_logs_nothing_of_its_own(caplog):
    keys = {"mobile.distances_m": [4, 5], "mobile.roles": ["energy", "both"], "base_station.elements": [1, 1]}
    result = sp.rate_energy(sp.load_scenario("multi-downlink-variable", keys), ["optimal"])
    assert len(caplog.messages) == 1
    assert caplog.messages[0] in result.warnings
    assert f"of {len(result.rows)} plans" in caplog.messages[0]


def test_each_point_is_planned_once_and_equals_a_sweep_of_it():
    asked_w = []

    def whole_budget(scenario, downlink_gains, uplink_gains):
        asked_w.append(scenario.mobile.circuit_power_w)
        return sp.Allocation(downlink_power_w=[scenario.base_station.power_w])

    result = sp.rate_energy(LINK, [whole_budget])
    powers_w = [row.value for row in result.rows]
    assert sorted(asked_w) == powers_w
    swept = sp.sweep(LINK, result.key, powers_w, policies=[whole_budget], draws=1)
    assert (result.rows, result.warnings) == (swept.rows, swept.warnings)
