"""Own designs on samples, against algebra written here."""

import pickle

import numpy as np
import pytest

import swipt_phy as sp
from tests.coded import coded

NOISE_W, EARLY = 1e-8, 0.6
CHANNELS = [
    {},
    {"channel.scatterers": "array"},
    {"channel.scatterers": "array", "channel.fading_variance": 5},
]


def scenario_of(seed=0, n_mobiles=3, n_subchannels=2, n_elements=4, **keys):
    bench = {
        "users": "multi",
        "base_station": {"elements": [1, n_elements], "power_w": 1},
        "mobile": {
            "distances_m": [6.0 + m for m in range(n_mobiles)],
            "antennas": 1,
            "circuit_power_w": 1e-7,
        },
        "channel": {"subchannels": n_subchannels, "noise_w": NOISE_W, "noise_before_splitter": EARLY},
        "run": {"symbols": 100},
    }
    return sp.load_scenario(bench, keys, seed)


def random_design(seed, **keys):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 5), rng.integers(1, 4), rng.integers(2, 7)
    scenario, n_streams = scenario_of(seed, *sizes, **CHANNELS[seed % 3] | keys), rng.integers(1, 6)
    paths = sp.draw_channel(scenario).downlink[:, 0]
    owners, subchannels = rng.integers(-1, sizes[0], n_streams), rng.integers(0, sizes[1], n_streams)
    owners[0] = max(owners[0], 0)
    beams = paths[owners, :, subchannels].conj()
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    beams += 0.3 * rng.standard_normal((n_streams, sizes[2], 2)).view(complex)[..., 0]
    return scenario, sp.Allocation(
        downlink_power_w=rng.dirichlet(np.ones(n_streams)),
        split_ratio=rng.uniform(0.1, 0.8, sizes[0]),
        owners=owners,
        subchannels=subchannels,
        beams=beams / np.linalg.norm(beams, axis=1, keepdims=True),
    )


def algebra(scenario, own):
    """Return each stream's SINR in dB, its interference, and each mobile's harvest."""
    paths = sp.draw_channel(scenario).downlink[:, 0]
    heard_w = abs(np.einsum("mes,se->ms", paths[..., own.subchannels], own.beams)) ** 2 * own.downlink_power_w
    signals_w = heard_w[own.owners, np.arange(own.owners.size)]
    others_w = (heard_w[own.owners] * (own.subchannels == own.subchannels[:, None])).sum(axis=1) - signals_w
    splits = own.split_ratio * np.isin(np.arange(len(paths)), own.owners)
    noises_w = NOISE_W * (EARLY + (1 - EARLY) / own.split_ratio[own.owners])
    return 10 * np.log10(signals_w / (others_w + noises_w)), others_w, (1 - splits) * heard_w.sum(axis=1)


def misses(result, scenario, own):
    sinrs_db, _, harvests_w = algebra(scenario, own)
    streams = [(s, db) for s, db in zip(result.subchannels, sinrs_db, strict=True) if s.mobile is not None]
    return sum(
        abs(s.measured_snr_db - db) > s.tolerance_db if s.tolerance_db else db > 0 for s, db in streams
    ) + sum(
        abs(m.measured_harvest_w - m.neglected_harvest_w - w) > m.harvest_tolerance_w
        for m, w in zip(result.mobiles, harvests_w, strict=True)
    )


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 200, 20))
def test_random_designs_measure_what_algebra_says(first):
    for seed in range(first, first + 20):
        scenario, own = random_design(seed, **{"run.per_element": seed % 5 == 0})
        result = sp.run(scenario, allocation=own)
        sinrs_db, others_w, harvests_w = algebra(scenario, own)
        has_data = own.owners >= 0
        assert [s.mobile for s in result.subchannels] == [m if m >= 0 else None for m in own.owners]
        assert [s.subchannel for s in result.subchannels] == own.subchannels.tolist()
        predicted = np.array(
            [(s.predicted_snr_db, s.interference_w) for s in result.subchannels if s.mobile is not None]
        )
        np.testing.assert_allclose(predicted, np.c_[sinrs_db, others_w][has_data], rtol=1e-8, atol=1e-15)
        np.testing.assert_allclose([m.predicted_harvest_w for m in result.mobiles], harvests_w, rtol=1e-9)
        assert (result.failures, misses(result, scenario, own)) == ((), 0), seed


@pytest.mark.parametrize("keys", CHANNELS[:2])
@pytest.mark.parametrize("wrong", [np.conj, np.flipud])
def test_a_conjugated_or_exchanged_beam_is_seen(keys, wrong):
    scenario = scenario_of(n_subchannels=1, **keys)
    beams = np.linalg.pinv(sp.draw_channel(scenario).downlink[:, 0, :, 0]).T
    fields = {"downlink_power_w": np.full(3, 0.3), "split_ratio": np.full(3, 0.5), "owners": np.arange(3)}
    fields |= {"subchannels": np.zeros(3, int), "beams": beams / np.linalg.norm(beams, axis=1, keepdims=True)}
    meant, sent = sp.Allocation(**fields), sp.Allocation(**fields | {"beams": wrong(fields["beams"])})
    result = sp.run(scenario, allocation=meant)
    assert min(s.measured_snr_db for s in result.subchannels) > 25
    assert max(s.interference_w for s in result.subchannels) < 1e-20
    assert misses(result, scenario, meant) == 0
    result = sp.run(scenario, allocation=sent)
    assert result.subchannels[0].measured_snr_db < 5
    assert misses(result, scenario, meant) > 0


@pytest.mark.parametrize("keys", [*CHANNELS[:2], {"channel.scatterers": "array", "channel.profile": "tgn-b"}])
def test_the_pilot_receiver_finds_its_stream_among_the_others(keys):
    scenario = scenario_of(n_subchannels=1, n_elements=8, **keys | {"impairments.cfo_hz": 2e4})
    beams = sp.draw_channel(scenario).downlink[:, 0, :, 0].conj()
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    own = sp.Allocation(
        downlink_power_w=[0.3] * 3, split_ratio=0.5, owners=[0, 1, 2], subchannels=[0] * 3, beams=beams
    )
    for stream in sp.run(scenario, allocation=own).subchannels:
        assert stream.interference_w > 10 * NOISE_W
        assert stream.measured_snr_db == pytest.approx(stream.predicted_snr_db, abs=0.4)
        assert stream.block_errors == 0


def test_bytes_arrive_over_streams_that_share_a_subchannel():
    scenario, data = scenario_of(n_subchannels=1, n_elements=8), bytes(range(256)) * 100
    own = sp.Allocation(downlink_power_w=[0.3] * 3, owners=[2, 0, 1], subchannels=[0] * 3)
    assert sp.transfer(scenario, data, allocation=own).data == data


def test_an_uplinks_own_beams_are_its_tones():
    scenario = scenario_of(
        n_elements=8, link="uplink", **{"channel.noise_w": 1e-14, "channel.scatterers": "array"}
    )
    paths, beams = sp.draw_channel(scenario).downlink[:, 0], np.eye(2, 4) * 1j
    result = sp.run(
        scenario, allocation=sp.Allocation(downlink_power_w=[0.3, 0.6], owners=[2, 1], beams=beams)
    )
    expected_w = 0.3 * abs(paths[:, 0, 0]) ** 2 + 0.6 * abs(paths[:, 1, 1]) ** 2
    np.testing.assert_allclose([m.measured_harvest_w for m in result.mobiles], expected_w, rtol=1e-3)
    assert (result.verdict, [m.sent_power_w > 0 for m in result.mobiles]) == ("pass", [False, True, True])


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["optimal", "equal", "time-switching"])
@pytest.mark.parametrize(
    "source",
    [
        *sp.PRESETS,
        scenario_of(**{"mobile.roles": ["both", "energy", "data"], "channel.owners": "chosen"}),
        scenario_of(
            link="uplink",
            **{"channel.scatterers": "array", "channel.profile": "tgn-d", "channel.noise_w": 1e-13},
        ),
    ],
)
def test_a_results_allocation_repeats_its_plan(source, policy):
    scenario = sp.load_scenario(source, {"policy": policy})
    first = pickle.loads(pickle.dumps(sp.allocate(scenario)))
    again = sp.allocate(scenario, allocation=first.allocation)
    assert again.spectral_efficiency == pytest.approx(first.spectral_efficiency, rel=1e-6)
    assert [s.mobile for s in again.subchannels] == [s.mobile for s in first.subchannels]
    for name in ("predicted_harvest_w", "active"):
        assert [getattr(m, name) for m in again.mobiles] == pytest.approx(
            [getattr(m, name) for m in first.mobiles]
        )


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"beams": np.ones((2, 4))}, "beams: row 0 has a norm of 2"),
        ({"beams": np.eye(4, 2)}, r"beams: must have the shape .*\(2, 4\).*transpose"),
        ({"beams": np.full((2, 4), np.nan)}, "beams: row 0"),
        ({"beams": [[1], [1, 0]]}, "beams: must be an array"),
        ({"owners": [0, 3]}, "owners: must be from -1 to 2, not 3"),
        ({"owners": [0, 0.5]}, "owners: must be a list of whole numbers"),
        ({"owners": [0, np.inf]}, "owners: must be from -1 to 2, not inf"),
        ({"owners": [0, 1], "downlink_power_w": [1, [1, 2]]}, "downlink_power_w: must be an array"),
        ({"owners": [0]}, "owners: needs a value for each of 2 streams"),
        ({"owners": [0, -1]}, "beams: are needed"),
        ({"subchannels": [0, 2]}, "subchannels: must be from 0 to 1"),
        ({"subchannels": [0, 0, 1]}, "downlink_power_w: needs 3"),
        ({"subchannels": [1, 1], "tone_share": 0.5, "tone_power_w": 0.1}, "subchannels: streams can share"),
        ({"tone_share": 0.5}, "tone_power_w: .*together with tone_share"),
        ({"tone_share": 0.5, "tone_power_w": 0.1, "split_ratio": 0.3}, "split_ratio: there is no splitter"),
        ({"tone_share": 1.0}, "tone_share: must be one number"),
    ],
)
def test_a_bad_design_is_refused_by_its_arguments_name(fields, message):
    with pytest.raises(sp.InputError, match=message):
        sp.allocate(scenario_of(), allocation=sp.Allocation(**{"downlink_power_w": [0.5, 0.5]} | fields))


def test_the_eirp_of_own_beams_is_what_arrives_in_free_space():
    scenario, own = random_design(3, **{"channel.fading_variance": 0})
    # With positions, the channel too counts each element's own distance.
    placed = {"positions_m": [[6 + m, 3 * m - 4] for m in range(scenario.n_mobiles)], "antennas": 1}
    scenario = sp.load_scenario(
        {"users": "multi", "base_station": scenario.base_station.model_dump(), "mobile": placed},
        {"channel.fading_variance": 0, "channel.subchannels": scenario.channel.subchannels},
    )
    paths, plan = sp.draw_channel(scenario).downlink[:, 0, :, 0], sp.allocate(scenario, allocation=own)
    arrived_w = abs(paths @ own.beams.T) ** 2 @ own.downlink_power_w
    densities = np.array([mobile.power_density_w_per_m2 for mobile in plan.mobiles])
    assert densities * scenario.mobile.aperture_m2 == pytest.approx(arrived_w, rel=1e-6)


def test_one_antenna_exposes_every_mobile_to_all_that_it_sends():
    plan = sp.allocate(scenario_of(n_elements=1, policy="equal", **{"mobile.angles_deg": [0, 0, 0]}))
    assert [mobile.eirp_w for mobile in plan.mobiles] == pytest.approx([np.pi] * 3)  # 1 W, from (λ/2)²


def test_one_amplifier_takes_no_phases_for_its_tones():
    scenario = scenario_of(n_mobiles=2, n_elements=1, link="uplink", **{"impairments.pa_backoff_db": 3})
    with pytest.raises(sp.InputError, match=r"^beams: one element"):
        sp.allocate(scenario, allocation=sp.Allocation(downlink_power_w=[0.5, 0.5], beams=[[1], [1j]]))


@pytest.mark.parametrize(
    "cause",
    [
        {"mobile.circuit_power_w": [1e-7, 10, 1e-7]},
        {"mobile.roles": ["both", "data", "both"], "mobile.distances_m": [6, 1e5, 8]},
    ],
    ids=["unpowered", "with a battery, but too far"],
)
def test_sdma_names_whom_it_leaves_out(cause):
    keys = {"policy": "sdma", "coding": "fixed", **cause}
    plan = sp.allocate(scenario_of(**keys, **{"rate.snr_threshold_db": 3, "channel.scatterers": "array"}))
    assert ["mobile 1." in line for line in coded("sdma-drops-mobiles", plan)] == [True]


@pytest.mark.parametrize("keys", CHANNELS[:2], ids=str)
def test_the_gain_of_a_tone_steered_at_another_mobile_is_what_its_owner_gets(keys):
    scenario = scenario_of(n_mobiles=2, n_elements=8, link="uplink", policy="optimal", **keys)
    paths = sp.draw_channel(scenario).downlink[:, 0]
    beams = np.array([paths[1 - k, :, k].conj() for k in range(2)])
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    if not keys:  # there a steered beam does not undo the fading's phase
        beams = sp.allocate(scenario, allocation=sp.Allocation(downlink_power_w=0.5)).allocation.beams[::-1]
    result = sp.allocate(scenario, allocation=sp.Allocation(downlink_power_w=0.5, beams=beams))
    gains = [abs(paths[k, :, k] @ beams[k]) ** 2 for k in range(2)]
    assert [stream.downlink_gain for stream in result.subchannels] == pytest.approx(gains, rel=1e-6, abs=0)
