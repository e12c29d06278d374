"""Shared links and own beams through `export`, `emulate` and `receive`, against a run and against algebra."""

import json
from dataclasses import replace

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.report.terminal import print_result
from tests.link.test_own_beams import CHANNELS, algebra, scenario_of
from tests.sdr.bench import played, random_bytes

TABLE = [[4e-3, 1e-3, 2e-3, 1e-3], [1e-3, 3e-3, 1e-3, 2e-3], [2e-3, 2e-3, 5e-4, 3e-3]]
ROLES = {"mobile.roles": ["both", "energy", "data"]}
OPTIMAL = {"policy": "optimal", "run.symbols": 200}


def bench(**keys):
    """Three mobiles on four sub-channels of one antenna."""
    channel = {"downlink_gains": TABLE, "uplink_gains": TABLE[::-1], "noise_w": 1e-8}
    base = {"users": "multi", "base_station": {"power_w": 1}, "mobile": {"circuit_power_w": 1e-4}}
    return sp.load_scenario(base | {"channel": channel}, OPTIMAL | keys)


def zero_forcing(scenario):
    """Two mobiles share sub-channel 1 with a stream of energy for the third; one has sub-channel 0 too."""
    paths = sp.draw_channel(scenario).downlink[:, 0]
    beams = np.r_[np.linalg.pinv(paths[..., 1]).T, paths[None, 1, :, 0].conj()]
    beams[0] += 0.05 * beams[1]
    return sp.Allocation(
        downlink_power_w=[0.3, 0.2, 0.4, 0.1],
        split_ratio=np.full(3, 0.4),
        owners=np.array([0, 1, -1, 1]),
        subchannels=np.array([1, 1, 1, 0]),
        beams=beams / np.linalg.norm(beams, axis=1, keepdims=True),
    )


def heard(recording, mobile=None, **options):
    out = recording.meta_path.with_name("rx.sigmf-meta")
    return sp.emulate(recording.meta_path, out, mobile=mobile, force=True, **options)


def checked(recording, mobile=None, **options):
    return sp.receive(heard(recording, mobile, **options).meta_path, recording.meta_path, check=True)


def agrees_with_a_run(scenario, folder, own=None, antennas=1, *, passes=True):
    export = sp.export(scenario, "generic", folder, allocation=own, antennas=antennas)
    run, compared = sp.run(export.scenario, allocation=own), set()
    for recording in export.recordings:
        for m in range(scenario.n_mobiles) if recording.name == "tx" else [int(recording.name[6:])]:
            air = heard(recording, m)
            if recording.name == "tx":
                assert air.measured_harvest_w == pytest.approx(run.mobiles[m].measured_harvest_w, rel=0.02)
            rows = [
                s for s, row in enumerate(recording.subchannels) if row.mobile == m and row.predicted_snr_db
            ]
            if rows:
                got = sp.receive(air.meta_path, recording.meta_path, check=True, tolerance_db=0.5)
                assert (got.verdict == "pass") == passes, got.failures
            for s in rows if recording.frames else ():
                ours, theirs = got.subchannels[s], run.subchannels[s]
                assert (ours.mobile, ours.subchannel) == (theirs.mobile, theirs.subchannel)
                assert ours.measured_snr_db == pytest.approx(theirs.measured_snr_db, abs=0.4)
                compared.add(s)
    assert (
        compared == {s for s, row in enumerate(run.subchannels) if row.measured_snr_db is not None} != set()
    )
    return export


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        ROLES | {"channel.owners": "chosen"},
        {"coding": "fixed", "rate.snr_threshold_db": [10, 20, 15], "channel.owners": [2, 2, 0, 2]},
        ROLES | {"link": "uplink", "channel.noise_w": 1e-10},
        ROLES | {"link": "uplink", "coding": "fixed", "policy": "time-switching", "channel.noise_w": 1e-10},
    ],
)
def test_a_shared_antenna(keys, tmp_path):
    agrees_with_a_run(bench(**keys), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("antennas", [1, 4])
@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_tones_aimed_at_others_than_the_owners_under_a_policy_that_would_refuse(link, antennas, tmp_path):
    scenario = scenario_of(link=link, **ROLES, **{"channel.noise_w": 1e-10})
    with pytest.raises(sp.InputError, match="cannot plan"):
        sp.allocate(scenario)
    three = sp.load_scenario(scenario, {"mobile.roles": "both", "channel.subchannels": 3, "link": "downlink"})
    steered = sp.allocate(three).allocation.beams
    own = sp.Allocation(
        downlink_power_w=[0.6, 0.4],
        subchannels=[1, 0],
        owners=[0, 2],
        beams=steered[[1, 0]],
        tone_share=0.5,
        tone_power_w=[0.3, 0.7] if link == "downlink" else None,
    )
    tx = agrees_with_a_run(scenario, tmp_path, own, antennas).recordings[0]
    assert [row.mobile for row in tx.subchannels] == ([0, 2] if link == "downlink" else [1, 0])
    again = heard(tx, 1, scenario=scenario)  # whose policy does not divide the slot
    assert again.rf_input_w == heard(tx, 1).rf_input_w


@pytest.mark.slow
def test_batteries_need_no_tones(tmp_path):
    export = agrees_with_a_run(bench(link="uplink", **{"mobile.roles": "data"}), tmp_path)
    assert [recording.name for recording in export.recordings] == ["mobile0", "mobile1", "mobile2"]


def test_a_link_of_energy_alone_is_harvested_and_has_nothing_to_check(tmp_path):
    own = sp.Allocation(downlink_power_w=[0.25, 0.5], subchannels=[3, 1], owners=[-1, -1])
    [tx] = sp.export(bench(**{"mobile.roles": "energy"}), "generic", tmp_path, allocation=own).recordings
    for m, gains in enumerate(TABLE):
        assert heard(tx, m).rf_input_w == pytest.approx(0.25 * gains[3] + 0.5 * gains[1], rel=0.005)
    with pytest.raises(sp.InputError, match="nothing in this recording"):
        checked(tx)


def test_gains_are_written_by_subchannel(tmp_path):
    own = sp.Allocation(downlink_power_w=[0.5, 0.5], subchannels=[3, 1], owners=[1, 1], split_ratio=0.5)
    [tx] = sp.export(bench(), "generic", tmp_path, allocation=own).recordings
    air = heard(tx, split_ratio=1)
    sp.receive(air.meta_path, tx.meta_path, gains_out=tmp_path / "g.csv", calibration_db=air.calibration_db)
    gains = np.genfromtxt(tmp_path / "g.csv", delimiter=",", names=True)["downlink_gain"]
    assert gains == pytest.approx([0, TABLE[1][1], 0, TABLE[1][3]], rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("keys", CHANNELS[:2])
def test_streams_that_share_a_subchannel_measure_what_algebra_says(keys, tmp_path, capsys):
    scenario, payload = scenario_of(**keys), random_bytes(40_000)
    own, parts = zero_forcing(scenario), []
    sinrs_db, _, harvests_w = algebra(scenario, own)
    export = sp.export(scenario, "generic", tmp_path, allocation=own, antennas=4, payload=payload)
    [tx] = export.recordings
    assert [(row.mobile, row.subchannel) for row in tx.subchannels] == [(0, 1), (1, 1), (None, 1), (1, 0)]
    assert [heard(tx, m).measured_harvest_w for m in range(3)] == pytest.approx(harvests_w, rel=0.02)
    for m in (0, 1):
        got = checked(tx, m)
        measured_db = [got.subchannels[s].measured_snr_db for s in np.flatnonzero(own.owners == m)]
        assert (got.verdict, measured_db) == ("pass", pytest.approx(sinrs_db[own.owners == m], abs=0.2))
        assert not got.complete
        parts.append(np.frombuffer(got.payload, np.uint8))
    assert (parts[0] | parts[1]).tobytes() == payload
    print_result(export), print_result(got)
    assert "energy" in capsys.readouterr().out

    # The file itself, without `emulate`: the upper half of the band is sub-channel 1.
    spectra = np.fft.fft(played(tx), axis=0, norm="forward")[: tx.samples // 2]
    paths = sp.draw_channel(scenario).downlink[2, 0, :, 1]
    assert (abs(spectra @ paths) ** 2).sum() * tx.full_scale_w == pytest.approx(
        0.4 * abs(paths @ own.beams[2]) ** 2, rel=0.02
    )


def test_one_mobile_gets_a_whole_payload_from_two_layers_of_one_antenna(tmp_path):
    own = sp.Allocation(downlink_power_w=[0.4, 0.4, 0.2], subchannels=[0, 0, 2], owners=[1, 1, 1])
    [tx] = sp.export(bench(), "generic", tmp_path, allocation=own, payload=random_bytes(9000)).recordings
    got = checked(tx)
    assert (got.verdict, got.mobile, got.payload) == ("pass", 1, random_bytes(9000))
    assert [row.measured_snr_db for row in got.subchannels[:2]] == pytest.approx([0, 0], abs=0.2)
    assert all(row.goodput for row in got.subchannels)


@pytest.fixture
def beamed(tmp_path):
    scenario = scenario_of(**CHANNELS[1])
    return sp.export(scenario, "generic", tmp_path, allocation=zero_forcing(scenario), antennas=4).recordings[
        0
    ]


@pytest.mark.slow
def test_a_hidden_loss_or_a_wrong_beam_fails(beamed):
    assert checked(beamed).verdict == "pass"
    lossy = checked(beamed, overrides={"impairments.excess_loss_db": 1.5})
    assert "below the plan" in lossy.failures[0]
    samples = np.fromfile(beamed.data_path, np.complex64).reshape(-1, 4)
    for wrong in (samples[:, ::-1], samples * np.exp([0, 0, 0.5j, 0])):
        wrong.astype(np.complex64).tofile(beamed.data_path)
        assert checked(beamed).verdict == "fail"


def test_an_export_is_not_planned_again(beamed, monkeypatch):
    monkeypatch.delattr("swipt_phy.plan.planning.by_policy")
    assert checked(beamed).verdict == "pass"


@pytest.mark.slow
@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_own_beams_of_tones(link, tmp_path):
    scenario = scenario_of(link=link, **CHANNELS[1], **{"channel.noise_w": 1e-11})
    n_elements, rng = 4 if link == "downlink" else 2, np.random.default_rng(0)
    beams = rng.standard_normal((2, n_elements, 2)).view(complex)[..., 0]
    own = sp.Allocation(
        downlink_power_w=[0.6, 0.4], beams=beams / np.linalg.norm(beams, axis=1, keepdims=True)
    )
    own = replace(own, tone_share=0.5, tone_power_w=[0.3, 0.7]) if link == "downlink" else own
    agrees_with_a_run(scenario, tmp_path, own, n_elements)


@pytest.mark.slow
@pytest.mark.parametrize("antennas", [1, 4])
@pytest.mark.parametrize("is_measured", [False, True])
def test_amplifiers_distort_on_the_elements_own_paths(is_measured, antennas, tmp_path):
    keys = {"channel.scatterers": "array", "channel.profile": "tgn-b"}
    if is_measured:
        rng, offsets_hz = np.random.default_rng(1), np.linspace(-12e6, 12e6, 97)
        taps = 0.01 * rng.standard_normal((3, 1, 4, 2, 2)).view(complex)[..., 0] * [1, 0.3]
        gains = taps @ np.exp(-2j * np.pi * np.outer([0, 100e-9], offsets_hz))
        np.savez(tmp_path / "room.npz", frequency_hz=5.8e9 + offsets_hz, H=gains)
        keys = {"channel.response_file": str(tmp_path / "room.npz")}
    scenario = scenario_of(policy="equal", **keys, **{"run.symbols": 300})
    agrees_with_a_run(scenario, tmp_path / "clean", antennas=antennas)
    driven = sp.load_scenario(scenario, {"impairments.pa_backoff_db": 2})
    agrees_with_a_run(driven, tmp_path / "driven", antennas=antennas, passes=False)


def test_the_dacs_of_all_channels_set_a_streams_ceiling(tmp_path):
    scenario = scenario_of(n_elements=2, **CHANNELS[1], **{"channel.noise_w": 1e-16})
    beams = np.linalg.pinv(sp.draw_channel(scenario).downlink[:2, 0, :, 0]).T
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    own = sp.Allocation(downlink_power_w=[0.9, 0.1], owners=[0, 1], subchannels=[0, 0], beams=beams)
    [tx] = sp.export(scenario, "bladerf2", tmp_path, allocation=own, antennas=2).recordings
    for m, row in enumerate(tx.subchannels):
        assert checked(tx, m).subchannels[m].measured_snr_db == pytest.approx(row.dac_ceiling_db, abs=0.3)


def test_what_the_channels_cannot_carry_is_refused(beamed, tmp_path):
    scenario = scenario_of()
    shared = zero_forcing(scenario)
    apart = sp.Allocation(downlink_power_w=[0.5, 0.5], beams=shared.beams[:2])
    for own, antennas in ((shared, 1), (apart, 1), (apart, 2)):
        with pytest.raises(sp.InputError, match=r"^--antennas: .*give --antennas 4$"):
            sp.export(scenario, "generic", tmp_path / "no", allocation=own, antennas=antennas)
    with pytest.raises(sp.InputError, match="a channel for each of 4"):
        heard(beamed, overrides={"base_station.elements": [1, 2]})
    with pytest.raises(sp.InputError, match="--gains-out"):
        sp.receive(heard(beamed).meta_path, beamed.meta_path, gains_out=tmp_path / "gains.csv")


@pytest.mark.slow
def test_a_stream_that_the_receiver_cannot_find_is_warned_of(tmp_path):
    for power_w, is_found in ((0.5, True), (0.01, False)):
        own = sp.Allocation(downlink_power_w=[0.5, power_w], subchannels=[0, 0], owners=[0, 1])
        export = sp.export(bench(), "generic", tmp_path, allocation=own, force=True)
        too_weak = [line for line in export.warnings if line.code == "stream-too-weak-to-find"]
        assert any("stream 1 " in line for line in too_weak) != is_found
        assert checked(export.recordings[0], 1).found == is_found


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "value"),
    [("subchannel_count", 1), ("mobile_count", 1), ("feeds_elements", False), ("split_ratios", None)],
)
def test_a_reference_that_contradicts_itself_is_refused(key, value, beamed):
    meta = json.loads(beamed.meta_path.read_text())
    meta["global"][f"swipt:{key}"] = value
    beamed.meta_path.write_text(json.dumps(meta))
    with pytest.raises(sp.InputError, match=r"subchannels|split_ratios"):
        heard(beamed)
