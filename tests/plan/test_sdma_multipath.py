"""`sdma` on channels of high rank: against cvxpy on the whole channel, and against a local optimiser."""

import re
import tracemalloc
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import psutil
import pytest
import scipy

import swipt_phy as sp
from swipt_phy.channel import draw_channel
from swipt_phy.channel.draws import DOWN
from swipt_phy.channel.layout import equal_frames
from swipt_phy.plan import beam_solver, semidefinite
from swipt_phy.plan.beam_problem import BeamProblem
from tests.coded import coded

NOISE_W, ANTENNA_SHARE, NEED_W = 1e-11, 0.6, 1e-8


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def sounded(n_mobiles, n_elements, *, noise_db, n_taps=1, spread_s=0.0, seed=0, amplitudes=1e-3, **keys):
    """A response on 100 frequencies, with a sounder's noise; flat if `noise_db` is None."""
    rng = np.random.default_rng(seed)
    response = gaussian(rng, n_mobiles, 1, n_elements, n_taps) / np.sqrt(n_taps)
    if noise_db is not None:
        phases = 2 * np.pi * np.outer(np.linspace(0, spread_s, n_taps), np.linspace(-10e6, 10e6, 100))
        response = response @ np.exp(-1j * phases)
        response = response + gaussian(rng, *response.shape) * 10 ** (noise_db / 20)
        keys["channel.response_frequencies_hz"] = [-10e6, 10e6]
    response = np.reshape(amplitudes, (-1, 1, 1, 1)) * response
    link = {"policy": "sdma", "channel.response": response, "channel.subchannels": 1}
    link |= {"channel.noise_w": NOISE_W, "channel.noise_before_splitter": ANTENNA_SHARE}
    link |= {"mobile.circuit_power_w": NEED_W, "rate.snr_threshold_db": 10, "run.symbols": 100}
    return sp.load_scenario("multi-downlink-fixed", link | keys)


def power_w(result):
    return sum(stream.downlink_power_w for stream in result.subchannels)


def stated_gap_db(result):
    (warning,) = coded("sdma-unproven-in-multipath", result)
    return float(re.search(r"at most ([\d.]+) dB", warning)[1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_mobiles", "n_subchannels", "noise_db"), [(2, 1, -60), (2, 1, -30), (3, 2, -30), (4, 1, -30)]
)
def test_a_sounders_noise_hardly_changes_the_plan(n_mobiles, n_subchannels, noise_db):
    keys = {"channel.subchannels": n_subchannels}
    clean = sp.allocate(sounded(n_mobiles, 64, noise_db=None, **keys))
    noisy = sp.run(sounded(n_mobiles, 64, noise_db=noise_db, **keys))
    assert noisy.failures == ()
    assert all(mobile.powered for mobile in noisy.mobiles)
    assert noisy.spectral_efficiency == clean.spectral_efficiency > 0
    assert power_w(noisy) == pytest.approx(power_w(clean), rel=0.03)
    assert stated_gap_db(noisy) < 0.2
    assert (clean.provably_optimal, noisy.provably_optimal) == (True, False)
    assert "unproven" not in [line.kind for line in clean.warnings]


@pytest.mark.slow
def test_rich_multipath_on_64_elements_meets_every_limit():
    keys = {"rate.snr_threshold_db": 25, "mobile.circuit_power_w": 1e-10}
    scenario = sounded(4, 64, noise_db=-30, n_taps=8, spread_s=3e-7, **keys)
    plan = sp.allocate(scenario)
    assert [stream.effective_snr_db for stream in plan.subchannels] == pytest.approx([25.05] * 4, abs=0.05)
    assert all(mobile.predicted_harvest_w >= 1e-10 for mobile in plan.mobiles)
    assert sp.run(scenario).failures == ()


@pytest.mark.slow
@pytest.mark.parametrize("amplitude", [1e-6, 0.0])
def test_a_dropped_mobile_with_a_battery_stays_out_of_the_stated_gap(amplitude):
    multipath = {"noise_db": -30, "n_taps": 4, "spread_s": 2e-7, "base_station.power_w": 0.02}
    multipath["amplitudes"] = [1e-3, amplitude, 1e-3]
    harvesting = sp.allocate(sounded(3, 8, **multipath))
    with_battery = sp.allocate(sounded(3, 8, **multipath | {"mobile.roles": ["both", "data", "both"]}))
    assert power_w(with_battery) == pytest.approx(power_w(harvesting))
    assert stated_gap_db(with_battery) == stated_gap_db(harvesting) > 0.1


def least_by_cvxpy(problem):
    """The primal problem, on all elements."""
    n_mobiles, n_subchannels, _, n_elements = problem.data_paths.shape
    xs = [
        [cp.Variable((n_elements, n_elements), hermitian=True) for _ in range(n_mobiles + 1)]
        for _ in range(n_subchannels)
    ]
    splits = cp.Variable(n_mobiles)

    def heard(rows, x):
        return cp.real(cp.trace(rows.conj().T @ rows @ x))

    limits = [x >> 0 for row in xs for x in row]
    for m in range(n_mobiles):
        noise = problem.antenna_noise_w + problem.processing_noise_w * cp.inv_pos(splits[m])
        for k, row in enumerate(xs):
            signal, everything = (heard(problem.data_paths[m, k], x) for x in (row[m], sum(row)))
            limits.append(signal / problem.thresholds[m, k] - (everything - signal) >= noise)
        received = sum(heard(problem.harvest_paths[m, k], sum(row)) for k, row in enumerate(xs))
        limits.append(received >= problem.needs_w[m] * cp.inv_pos(1 - splits[m]))
    total = sum(cp.real(cp.trace(x)) for row in xs for x in row)
    return cp.Problem(cp.Minimize(total), limits).solve("SCS", eps=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_subchannels", "n_elements", "need_w"), [(1, 24, 1.0), (1, 12, 100.0), (2, 10, 30.0)]
)
def test_few_directions_reach_the_optimum_of_the_whole_channel(
    n_subchannels, n_elements, need_w, monkeypatch
):
    monkeypatch.setattr(beam_solver, "_FIRST_DIRECTIONS", 4)  # so that the first pass cannot be the last
    rng = np.random.default_rng(n_subchannels)
    rows = gaussian(rng, 3, n_subchannels, 12, n_elements) * 0.8 ** np.arange(12)[:, None] / 5
    problem = BeamProblem(
        data_paths=rows,
        harvest_paths=rows * rng.uniform(0.9, 1.1, (3, n_subchannels, 12, 1)),
        thresholds=np.full((3, n_subchannels), 5.0),
        needs_w=np.full(3, need_w),
        antenna_noise_w=0.6,
        processing_noise_w=0.4,
    )
    solution, least_w = beam_solver.solve(problem), least_by_cvxpy(problem)
    assert 0.98 * least_w < solution.bound_w < least_w * (1 + 1e-5)
    assert least_w * (1 - 1e-5) < solution.beams.powers_w.sum() < 1.003 * least_w


def least_by_local_search(plan):
    """Minimise the power under the true limit on each stream's effective SINR, from the plan's own beams."""
    scenario, n_mobiles = plan.scenario, plan.scenario.n_mobiles
    paths = draw_channel(scenario).paths
    channel = paths.array(DOWN).paths[:, 0][..., paths.frequencies(tones=False)[0]]
    data_columns, unit_w = equal_frames(scenario)[0].data_columns, power_w(plan)
    threshold_nats = np.log1p(10 ** (scenario.rate.snr_threshold_db / 10))

    def spare(values):
        beams, splits = (
            values[:-n_mobiles].view(complex).reshape(len(plan.subchannels), -1),
            values[-n_mobiles:],
        )
        heard_w = unit_w * abs(np.einsum("men,se->msn", channel, beams)) ** 2
        signal_w = heard_w[np.arange(n_mobiles), np.arange(n_mobiles)]
        noise_w = NOISE_W * (ANTENNA_SHARE + (1 - ANTENNA_SHARE) / splits[:, None])
        nats = np.log1p(signal_w / (heard_w.sum(axis=1) - signal_w + noise_w))[:, data_columns].mean(axis=1)
        harvests_w = (1 - splits) * heard_w.sum(axis=1).mean(axis=1)
        return np.r_[nats - threshold_nats, harvests_w / scenario.mobile.circuit_power_w - 1]

    shares = np.array([stream.downlink_power_w for stream in plan.subchannels]) / unit_w
    beams = np.ascontiguousarray(plan.allocation.beams * np.sqrt(shares)[:, None])
    start = np.r_[beams.ravel().view(float), [mobile.split_ratio for mobile in plan.mobiles]]
    assert spare(start).min() > -1e-9
    found = scipy.optimize.minimize(
        lambda values: (values[:-n_mobiles] ** 2).sum(),
        start,
        method="SLSQP",
        bounds=[(None, None)] * (start.size - n_mobiles) + [(1e-6, 1)] * n_mobiles,
        constraints={"type": "ineq", "fun": spare},
        options={"maxiter": 500},
    )
    assert spare(found.x).min() > -1e-5
    return found.fun * unit_w


@pytest.mark.slow
@pytest.mark.parametrize("need_w", [1e-11, 1e-8])
@pytest.mark.parametrize(
    "channel",
    [
        {"noise_db": -25},
        {"noise_db": -60, "n_taps": 3, "spread_s": 5e-9},
        {"noise_db": -40, "n_taps": 2, "spread_s": 1e-7},
    ],
)
def test_no_optimiser_saves_more_than_the_stated_gap(channel, need_w):
    for seed in range(3):
        plan = sp.allocate(sounded(2, 3, seed=seed, **channel, **{"mobile.circuit_power_w": need_w}))
        assert all(mobile.active for mobile in plan.mobiles)
        assert 10 * np.log10(power_w(plan) / least_by_local_search(plan)) <= stated_gap_db(plan)


@pytest.mark.slow
def test_16_mobiles_on_32_subchannels_take_little_memory():
    keys = {"policy": "sdma", "mobile.distances_m": [5] * 16, "mobile.antennas": 1, "channel.subchannels": 32}
    keys |= {"base_station.elements": [4, 8], "channel.scatterers": "array", "rate.snr_threshold_db": 5}
    scenario = sp.load_scenario("multi-downlink-fixed", keys | {"mobile.circuit_power_dbm": -20})
    tracemalloc.start()
    try:
        plan = sp.allocate(scenario)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert plan.provably_optimal
    assert peak_bytes < 300e6


def test_a_lack_of_memory_is_refused_before_any_solve(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=10**6))
    monkeypatch.setattr(beam_solver, "solve", None)
    with pytest.raises(sp.InputError, match=r"^policy: sdma needs about .* GB of memory"):
        sp.allocate(sounded(4, 64, noise_db=-30))


def test_ctrl_c_ends_a_solve_and_leaves_the_next_one_whole(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    scenario = sounded(2, 8, noise_db=None)
    with monkeypatch.context() as patch:
        patch.setattr(semidefinite, "_step_length", interrupt)
        with pytest.raises(KeyboardInterrupt):
            sp.allocate(scenario)
    assert sp.allocate(scenario).provably_optimal
