"""Several sites: joint transmission, cells and `sdma`, against algebra, cvxpy and samples."""

import itertools
import re

import cvxpy as cp
import numpy as np
import pytest
from matplotlib.figure import Figure

import swipt_phy as sp
from swipt_phy.report.sections.link_budget import link_budget_table

WAVELENGTH_M = 299_792_458 / 5.8e9
NOISE_W = 1e-10
ROOM = {
    "policy": "equal",
    "base_station": {
        "positions_m": [[0, 0], [8, 0]],
        "facing_deg": [0, 180],
        "elements": [1, 4],
        "power_w": 1,
    },
    "mobile": {"positions_m": [[2, 1]], "antennas": 1, "aperture_m2": 1e-3, "circuit_power_w": 1e-6},
    "channel": {"fading_variance": 0, "subchannels": 2, "noise_w": NOISE_W},
    "run": {"symbols": 200},
}
TWO_MOBILES = {"users": "multi", "mobile.positions_m": [[2, 1], [6, -1.5]]}
AMPLIFIED = {"impairments.pa_backoff_db": 4, "impairments.aware": True}


def room(keys=None, seed=0):
    return sp.load_scenario(ROOM, keys, seed)


def paths_by_site(scenario):
    """-> (mobiles, sites, elements), on the first sub-channel."""
    return sp.draw_channel(scenario).downlink[:, 0, :, 0].reshape(scenario.n_mobiles, scenario.n_sites, -1)


def cells(scenario, powers_w):
    """Site m serves mobile m alone, and both use the one sub-channel."""
    paths = paths_by_site(scenario)
    beams = np.zeros_like(paths)
    for m in range(2):
        beams[m, m] = paths[m, m].conj() / np.linalg.norm(paths[m, m])
    return sp.Allocation(
        downlink_power_w=powers_w, owners=[0, 1], subchannels=[0, 0], beams=beams.reshape(2, -1)
    )


def test_every_element_of_every_site_has_its_own_path():
    keys = {
        "base_station.elements": [1, 2],
        "channel.path_loss_exponent": 3,
        "base_station.element_pattern": "cosine",
    }
    quarter_m = WAVELENGTH_M / 4
    offsets_m = [2, 1] - np.array([[0, -quarter_m], [0, quarter_m], [8, quarter_m], [8, -quarter_m]])
    distances_m = np.linalg.norm(offsets_m, axis=1)
    gains = abs(offsets_m[:, 0]) / distances_m * 1e-3 / 4 / distances_m**3
    expected = np.sqrt(gains) * np.exp(-2j * np.pi * distances_m / WAVELENGTH_M)
    paths = paths_by_site(room(keys)).ravel()
    np.testing.assert_allclose(np.outer(paths, paths.conj()), np.outer(expected, expected.conj()), rtol=1e-9)


@pytest.mark.slow
def test_each_site_has_its_own_shadowing_and_fading_which_its_elements_share():
    steady = paths_by_site(room())
    for keys, variance in (
        ({"channel.k_factor": 0}, 1),
        ({"channel.shadowing_db": 1}, (np.log(10) / 20) ** 2),
    ):
        factors = np.array(
            [paths_by_site(room(keys | {"channel.draw": draw})) / steady for draw in range(300)]
        )
        np.testing.assert_allclose(factors, np.repeat(factors[..., :1], 4, axis=-1))
        np.testing.assert_allclose(np.cov(factors[:, 0, :, 0].T) / variance, np.eye(2), atol=0.25)


def test_two_sites_in_phase_add_their_amplitudes():
    scenario = room({"mobile.roles": "energy"})
    gains = np.linalg.norm(paths_by_site(scenario)[0], axis=1) ** 2
    expected_w = np.sqrt(gains).sum() ** 2
    result = sp.run(scenario)
    (mobile,) = result.mobiles
    assert result.failures == ()
    assert result.site_powers_w == pytest.approx((1, 1))
    assert mobile.predicted_rf_input_w == pytest.approx(expected_w)
    assert mobile.rf_input_w == pytest.approx(expected_w, rel=0.01)
    assert mobile.power_density_w_per_m2 * 1e-3 == pytest.approx(expected_w)
    lines = {name.strip(): value for name, value in link_budget_table(result).rows}
    assert float(lines["all sites over the strongest"]) == pytest.approx(
        10 * np.log10(expected_w / 2 / gains[0]), abs=0.006
    )
    assert "fading" not in lines


def test_with_two_antennas_and_three_sites_no_other_phases_bring_more():
    keys = {
        "base_station.positions_m": [[0, 0], [4, 0], [2, 3]],
        "base_station.facing_deg": 0,
        "mobile.antennas": 2,
    }
    scenario = room(keys | {"channel.k_factor": 0, "channel.scatterers": "array"})
    paths = sp.draw_channel(scenario).downlink[0, :, :, 0]
    beam = sp.allocate(scenario).allocation.beams[0]
    by_site = (paths * beam).reshape(2, 3, 4).sum(axis=2)
    phasors = np.exp(2j * np.pi * np.random.default_rng(0).random((3, 20_000)))
    assert np.linalg.norm(paths @ beam) == pytest.approx(
        np.linalg.norm(by_site @ phasors, axis=0).max(), rel=1e-3
    )


@pytest.mark.parametrize("per_element", [False, True])
def test_two_cells_have_the_sinr_of_plain_algebra(per_element):
    keys = {"channel.subchannels": 1, "mobile.roles": "data", "run.per_element": per_element}
    scenario = room(TWO_MOBILES | keys | {"channel.k_factor": 2})
    own = cells(scenario, [1, 0.4])
    received_w = abs(paths_by_site(scenario).reshape(2, -1) @ own.beams.T) ** 2 * [1, 0.4]
    signals_w = received_w.diagonal()
    sinrs_db = 10 * np.log10(signals_w / (received_w.sum(axis=1) - signals_w + NOISE_W))
    result = sp.run(scenario, allocation=own)
    assert result.failures == ()
    assert result.site_powers_w == pytest.approx((1, 0.4))
    assert [stream.predicted_snr_db for stream in result.subchannels] == pytest.approx(sinrs_db)
    assert [stream.measured_snr_db for stream in result.subchannels] == pytest.approx(sinrs_db, abs=0.15)


def test_one_site_over_its_budget_fails_though_the_total_is_within():
    scenario = room(TWO_MOBILES | {"channel.subchannels": 1})
    result = sp.run(scenario, allocation=cells(scenario, [0.2, 1.01]))
    assert result.failures == ("site 1: the planned 1.01 W is over the budget of 1 W",)
    assert "allocation-over-budget" in [warning.code for warning in result.warnings]


def test_each_sites_power_is_measured_on_its_samples():
    def tilted(samples, _rate_hz):
        return samples * np.sqrt(np.repeat([0.9, 1.1], 4))[:, None]

    result = sp.run(room(), parts={"amplifier": tilted})
    assert result.transmit_power_w == pytest.approx(2, rel=0.01)
    assert [failure[:22] for failure in result.failures if "budget" in failure] == ["site 1: transmit power"]

    scenario = room(TWO_MOBILES | {"channel.subchannels": 1})
    louder = {"transmitter": lambda samples, _rate_hz: 1.1 * samples}
    result = sp.run(scenario, allocation=cells(scenario, [1, 0.4]), parts=louder)
    assert [failure[:22] for failure in result.failures if "budget" in failure] == ["site 0: transmit power"]


@pytest.mark.parametrize("weak_w", [0.01, 0])
def test_each_sites_amplifiers_back_off_from_its_own_power(weak_w):
    scenario = room(TWO_MOBILES | AMPLIFIED | {"channel.subchannels": 1, "mobile.roles": "data"})
    result = sp.run(scenario, allocation=cells(scenario, [1, weak_w]))
    assert result.failures == ()
    # Alone, the strong site has the same distortion as a base station of one site.
    if not weak_w:
        lone = {"base_station.positions_m": [[0, 0]], "base_station.facing_deg": 0, "channel.subchannels": 1}
        own = sp.Allocation(downlink_power_w=[1])
        expected_db = (
            sp.allocate(room(lone | AMPLIFIED | {"mobile.roles": "data"}), allocation=own)
            .subchannels[0]
            .predicted_snr_db
        )
        assert result.subchannels[0].measured_snr_db == pytest.approx(expected_db, abs=0.4)


@pytest.mark.parametrize("share", [0.97, 1])
def test_tones_from_unequal_sites_pass_their_amplifiers_as_predicted(share):
    scenario = room(AMPLIFIED | {"impairments.pa_backoff_db": 0})
    beam = paths_by_site(scenario)[0].conj()
    beam *= np.sqrt([[1 - share], [share]]) / np.linalg.norm(beam, axis=1, keepdims=True)
    own = sp.Allocation(
        downlink_power_w=[0.5, 0.5], tone_power_w=[0.5, 0.5], tone_share=0.5, beams=[beam.ravel()] * 2
    )
    result = sp.run(scenario, allocation=own)
    assert result.failures == ()
    assert result.site_powers_w == pytest.approx((0.5, share))


@pytest.mark.slow
@pytest.mark.parametrize("hardware", [{}, AMPLIFIED], ids=["ideal", "amplified"])
@pytest.mark.parametrize(
    "fading",
    [{"channel.k_factor": 3}, {"channel.profile": "tdl-a", "channel.scatterers": "array"}],
    ids=["flat", "tdl"],
)
@pytest.mark.parametrize(
    "keys",
    [
        {"policy": "optimal"},
        {"policy": "time-switching", "mobile.antennas": 2},
        {"policy": "time-switching", "link": "uplink"},
        {"policy": "sdma", "coding": "fixed", "rate.snr_threshold_db": 8, "mobile.circuit_power_w": 6e-5},
    ],
    ids=str,
)
def test_the_policies_keep_each_budget_and_pass_on_samples(keys, fading, hardware):
    result = sp.run(room(TWO_MOBILES | {"channel.shadowing_db": 2} | keys | fading | hardware))
    assert result.spectral_efficiency > 0.5
    assert result.failures == ()
    assert max(result.site_powers_w) <= 1 + 1e-9


@pytest.mark.slow
def test_the_required_power_is_each_sites():
    for policy in ("paper", "sdma"):
        keys = {"policy": policy, "coding": "fixed", "mobile.circuit_power_w": 0.01}
        required_w = sp.allocate(room(keys)).required_power_w
        assert sp.allocate(room(keys | {"base_station.power_w": 1.001 * required_w})).feasible
        assert not sp.allocate(room(keys | {"base_station.power_w": 0.999 * required_w})).feasible


def least_by_cvxpy(scenario, *, of_the_busiest_site=False):
    """The primal problem, for the least total power within the budgets; or for the least budget."""
    paths = sp.draw_channel(scenario).downlink[:, 0] * 100
    n_mobiles, n_elements, n_subchannels = paths.shape
    data_users = [m for m, role in enumerate(scenario.mobile.roles) if role == "both"]
    senders = [*data_users, "energy"]
    xs = {
        stream: cp.Variable((n_elements, n_elements), hermitian=True)
        for stream in itertools.product(senders, range(n_subchannels))
    }
    splits = cp.Variable(n_mobiles)
    limits = [splits >= 0, splits <= 1, *(x >> 0 for x in xs.values())]
    for m in range(n_mobiles):
        heard = {(i, k): cp.real(paths[m, :, k] @ x @ paths[m, :, k].conj()) for (i, k), x in xs.items()}
        limits.append(
            sum(heard.values()) >= 1e4 * scenario.mobile.circuit_power_w * cp.inv_pos(1 - splits[m])
        )
        for k in range(n_subchannels) if m in data_users else ():
            interference = sum(heard[i, k] for i in senders if i != m)
            noise = 1e4 * scenario.channel.noise_w * (0.9 + 0.1 * cp.inv_pos(splits[m]))
            limits.append(heard[m, k] / 10 ** (scenario.rate.snr_threshold_db / 10) - interference >= noise)
    of_sites = np.repeat(np.eye(scenario.n_sites), n_elements // scenario.n_sites, axis=1)
    site_powers_w = of_sites @ cp.real(cp.diag(sum(xs.values())))
    if of_the_busiest_site:
        return cp.Problem(cp.Minimize(cp.max(site_powers_w)), limits).solve("CLARABEL")
    limits.append(site_powers_w <= scenario.base_station.power_w)
    return cp.Problem(cp.Minimize(cp.sum(site_powers_w)), limits).solve("CLARABEL")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(30))
def test_sdma_finds_cvxpys_least_power_under_the_sites_budgets(seed):
    rng = np.random.default_rng(seed)
    n_sites, n_columns = [(2, 2), (3, 1), (3, 2)][seed % 3]
    roles = ["both", "both", "energy"][: 2 + seed % 2]
    keys = {
        "users": "multi",
        "policy": "sdma",
        "coding": "fixed",
        "base_station": {"positions_m": [[0, 0], [8, 0], [4, 5]][:n_sites], "elements": [1, n_columns]},
        "base_station.facing_deg": rng.uniform(0, 360, n_sites),
        "base_station.power_w": 1e6,
        "mobile": {
            "positions_m": rng.uniform(1, 4, (len(roles), 2)),
            "roles": roles,
            "circuit_power_w": 2e-5,
        },
        "channel": {"k_factor": 2, "shadowing_db": 3, "scatterers": "array", "noise_w": 1e-6},
        "channel.subchannels": 1 + (seed % 5 == 0),
        "rate.snr_threshold_db": rng.uniform(3, 12),
    }
    unlimited = room(keys, seed)
    # Between the least budget that serves all and the largest that still binds.
    least_budget_w = least_by_cvxpy(unlimited, of_the_busiest_site=True)
    share = rng.uniform(0.05, 0.7)
    budget_w = least_budget_w + share * (max(sp.allocate(unlimited).site_powers_w) - least_budget_w)
    scenario = sp.load_scenario(unlimited, {"base_station.power_w": budget_w})
    result = sp.run(scenario)
    assert sum(result.site_powers_w) == pytest.approx(least_by_cvxpy(scenario), rel=2e-4)
    assert 0.999 * budget_w < max(result.site_powers_w) <= budget_w
    assert result.failures == ()
    assert all(mobile.powered for mobile in result.mobiles)
    short = sp.allocate(sp.load_scenario(unlimited, {"base_station.power_w": 0.99 * least_budget_w}))
    assert not all(mobile.active for mobile in short.mobiles)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [{"channel.profile": "tdl-a"}, AMPLIFIED, {"impairments.dac_bits": 4, "impairments.aware": True}],
    ids=str,
)
def test_sdma_keeps_a_binding_budget_while_it_corrects_its_limits(keys):
    fixed_rate = {"policy": "sdma", "coding": "fixed", "rate.snr_threshold_db": 5, "channel.k_factor": 2}
    unlimited = room(TWO_MOBILES | fixed_rate | {"mobile.positions_m": [[2, 1], [3.5, -1]]} | keys)
    budget_w = 0.93 * max(sp.allocate(unlimited).site_powers_w)
    result = sp.run(sp.load_scenario(unlimited, {"base_station.power_w": budget_w}))
    assert 0.99 * budget_w < max(result.site_powers_w) <= budget_w
    assert (result.failures, [mobile.powered for mobile in result.mobiles]) == ((), [True, True])


@pytest.mark.slow
@pytest.mark.parametrize("has_all_directions", [True, False])
def test_sdma_fills_the_nearest_of_many_antennas_first(has_all_directions, monkeypatch):
    """For one sensor, the least power has the amplitudes min(c |h|, √budget)."""
    if not has_all_directions:
        monkeypatch.setattr("swipt_phy.plan.beam_solver._MOST_WORK", 0)
        monkeypatch.setattr("swipt_phy.plan.beam_solver.MAX_DIRECTIONS", 8)
    n_sites = 52
    positions_m = np.c_[np.random.default_rng(0).uniform(-4, 4, (n_sites, 2)), np.full(n_sites, 2.4)]
    keys = {"base_station": {"positions_m": positions_m, "facing_deg": 0, "elements": [1, 1]}}
    keys |= {"policy": "sdma", "coding": "fixed", "mobile.roles": "energy", "channel.subchannels": 1}
    magnitudes = abs(paths_by_site(room(keys)).ravel())
    amplitudes = np.minimum(magnitudes / np.median(magnitudes), 1)
    result = sp.allocate(room(keys | {"mobile.circuit_power_w": (amplitudes @ magnitudes) ** 2}))
    gap_db = 10 * np.log10(sum(result.site_powers_w) / (amplitudes @ amplitudes))
    warnings = [warning for warning in result.warnings if warning.code == "sdma-unproven-with-sites"]
    if has_all_directions:
        assert (gap_db, warnings, result.provably_optimal) == (pytest.approx(0, abs=1e-4), [], True)
    else:
        assert 0.01 < gap_db < float(re.search(r"at most (\S+) dB", warnings[0])[1]) < 1
    assert max(result.site_powers_w) <= 1


def test_a_measured_response_is_shared_out_among_the_sites():
    response = np.array([0.01, 0.01j, 0.002, -0.002])[None, None, :, None]
    keys = {
        "base_station.positions_m": [[0, 0], [1, 0]],
        "base_station.power_w": 1,
        "channel.response": response,
    }
    result = sp.allocate(sp.load_scenario(overrides=keys | {"mobile.circuit_power_w": 0}))
    assert result.site_powers_w == pytest.approx((1, 1))
    assert result.subchannels[0].downlink_gain == pytest.approx(0.012**2)


@pytest.mark.parametrize(
    ("offset_wavelengths", "gap_wavelengths"), [(0, 0), (1.5, 0), (1.75, 0.25), (2, None)]
)
def test_sites_whose_elements_would_couple_are_named(offset_wavelengths, gap_wavelengths):
    """Each array's elements span 1.5 wavelengths along y."""
    positions_m = [[8, 0], [0, 0], [0, offset_wavelengths * WAVELENGTH_M]]
    result = sp.allocate(room({"base_station.positions_m": positions_m, "base_station.facing_deg": 0}))
    warnings = [warning for warning in result.warnings if warning.code == "sites-overlap"]
    if gap_wavelengths is None:
        assert not warnings
        return
    gap_m = float(re.match(r"Sites 1 and 2 have elements (\S+) m", warnings[0])[1])
    assert gap_m == pytest.approx(gap_wavelengths * WAVELENGTH_M, abs=1e-4)


@pytest.mark.parametrize("key", ["mobile.positions_m", "base_station.positions_m"])
def test_positions_are_swept_whole_with_or_without_heights(key):
    scenario = room(TWO_MOBILES | {key: [[1, 3, 1], [5, -3]]})
    layouts = [[[1, 2], [4, 2, 1]], [[3, 3], [7, -4]]]
    rows = sp.sweep(scenario, key, layouts, draws=1, policies=["equal"]).rows
    plans = [sp.allocate(sp.load_scenario(scenario, {key: layout})) for layout in layouts]
    assert [row.spectral_efficiency for row in rows] == pytest.approx(
        [plan.spectral_efficiency for plan in plans]
    )
    with pytest.raises(sp.InputError, match=key):
        sp.sweep(room(TWO_MOBILES), key, [3, 4], draws=1, policies=["equal"])


def test_a_timeline_says_that_its_uplink_needs_one_site():
    with pytest.raises(sp.InputError, match=r"link: a timeline.* several sites"):
        sp.timeline(room({"link": "uplink", "policy": "time-switching"}), 1)


def test_sites_far_apart_outlast_the_prefix():
    result = sp.allocate(room({"base_station.positions_m": [[0, 0], [5000, 0]]}))
    assert "sites-beyond-prefix" in [warning.code for warning in result.warnings]


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        TWO_MOBILES,
        {"base_station.element_pattern": "cosine", "mobile.positions_m": [[-1, 0]]},
        {
            "base_station.element_pattern": "cosine",
            "base_station.facing_deg": 0,
            "mobile.positions_m": [[-1, 0]],
        },
        {"base_station.positions_m": [[0, 0, 1]], "base_station.facing_deg": 0},
        {"base_station.positions_m": [[0, 0]], "base_station.facing_deg": 170},
    ],
    ids=str,
)
def test_reports_and_plots_take_any_room(keys, tmp_path):
    result = sp.run(room(keys))
    assert result.failures == ()
    sp.plots.beam_pattern(Figure().subplots(), result)
    sp.plots.write_report(result, tmp_path / "run.html")
    assert (">Sites<" in (tmp_path / "run.html").read_text(encoding="utf-8")) == (result.scenario.n_sites > 1)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"link": "uplink"}, "link: with several sites"),
        ({"impairments.beam": "trained"}, "impairments.beam: several sites"),
        (
            {"impairments.echo_delays_s": 1e-7, "impairments.echo_gains_db": -9},
            "echo_delays_s: each of several",
        ),
        ({"channel.downlink_gains": [0.1, 0.1]}, "positions_m: measured gains"),
        ({"channel.response": np.full((1, 1, 3, 1), 0.01j)}, "positions_m: .* shared evenly"),
        ({"base_station.facing_deg": [0, 1, 2]}, "facing_deg: has 3 values for 2"),
        ({"base_station.positions_m": [[0, 0], [2, 1]]}, "positions_m: mobile 0 is"),
    ],
    ids=str,
)
def test_refusals_name_their_cause(keys, cause):
    with pytest.raises(sp.InputError, match=cause):
        room(keys)


def test_a_recording_is_of_one_site(tmp_path):
    with pytest.raises(sp.InputError, match="cannot stand for 2 sites"):
        sp.export(room(), "generic", tmp_path / "out")
