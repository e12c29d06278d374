import json
import shlex

import numpy as np
import pytest
import scipy.signal

from swipt_phy import PRESETS, InputError, allocate, export, receive
from swipt_phy.radios import load_radio
from swipt_phy.sdr.reference import read_reference
from tests.sdr.bench import FRAME, band_powers, played, random_bytes, short

RADIOS = {
    "hackrf": "i1",
    "usrp-b210": "<i2",
    "usrp-x310": "<i2",
    "bladerf2": "<i2",
    "pluto": "<i2",
    "generic": "<f4",
}


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["paper", "td-ipt"])
@pytest.mark.parametrize("preset", PRESETS)
def test_every_configuration_makes_the_round_trip(tmp_path, preset, policy):
    scenario, payload = short(preset, frames=1, policy=policy), random_bytes(500)
    plan = allocate(scenario).subchannels
    result = export(scenario, "usrp-b210", tmp_path, payload=payload)
    senders = sorted({part.mobile for part in plan if part.uplink_power_w})
    assert [recording.name for recording in result.recordings] == ["tx", *(f"mobile{m}" for m in senders)]
    for recording in result.recordings:
        assert played(recording).size == recording.samples
        received = receive(recording.data_path, recording.meta_path)
        assert received.found
        assert not received.warnings
        assert received.payload == (payload if recording.frames else None)
        for planned, part in zip(plan, received.subchannels, strict=True):
            assert part.gain_db is None or part.gain_db == pytest.approx(0, abs=0.1)
            if recording.name == "tx" and planned.tone_power_w:
                expected_db = 10 * np.log10(planned.tone_power_w / recording.full_scale_w)
                assert part.tone_power_db == pytest.approx(expected_db, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", RADIOS)
def test_the_file_is_in_the_radios_scale_and_as_reported(tmp_path, name):
    radio = load_radio(name)
    [recording] = export(short(), name, tmp_path).recordings
    samples = (np.fromfile(recording.data_path, RADIOS[name]).astype(float) / radio.tx_full_scale).view(
        complex
    )
    assert samples.size == played(recording).size == recording.samples >= radio.min_samples
    power = np.abs(samples) ** 2
    assert 0.75 < power.max() < 0.85
    assert recording.backoff_db == pytest.approx(-10 * np.log10(power.mean()), abs=0.01)
    assert recording.papr_db == pytest.approx(10 * np.log10(power.max() / power.mean()), abs=0.1)
    planned_w = [part.power_w for part in recording.subchannels]
    np.testing.assert_allclose(band_powers(samples) * recording.full_scale_w, planned_w, rtol=0.05)
    assert recording.occupied_bandwidth_hz == pytest.approx(0.99 * 191 * 78125, rel=0.01)
    assert abs(samples.mean()) ** 2 < 1e-5 * power.mean()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "overrides"),
    [
        ("single-downlink-variable", {}),
        ("single-downlink-variable", {"channel__downlink_gains": [1e-2] + [0] * 7}),
        ("multi-downlink-fixed", {"policy": "td-ipt"}),
        ("multi-uplink-variable", {}),
    ],
    ids=["all on", "edge only", "td-ipt", "uplink"],
)
def test_power_outside_the_channel_is_40_db_down(tmp_path, preset, overrides):
    for recording in export(short(preset, frames=2, **overrides), "generic", tmp_path).recordings:
        samples = played(recording)
        frequencies_hz, power = scipy.signal.periodogram(samples, 20e6, detrend=False, return_onesided=False)
        outside = np.abs(frequencies_hz) > recording.channel_bandwidth_hz / 2
        assert power[outside].sum() < 1e-4 * power[~outside].sum()


def test_files_loop_without_a_jump(tmp_path):
    tones, mobile = export(short("single-uplink-variable", policy="equal"), "generic", tmp_path).recordings
    samples = played(tones)
    np.testing.assert_allclose(np.roll(samples, 256), samples, atol=1e-6)

    # Every symbol, tapered and added on a circle: the join is a boundary like any other.
    transmitter, ramp = read_reference(mobile.meta_path)[1], mobile.ramp_samples
    grids = np.concatenate([transmitter.frame(number).grid for number in range(mobile.frames)])
    times = np.arange(-ramp // 2, 288 + ramp // 2)
    inside = np.minimum(times + 0.5, 287.5 - times) / ramp
    taper = (1 + np.sin(np.pi * np.clip(inside, -0.5, 0.5))) / 2
    symbols = grids @ np.exp(2j * np.pi * np.outer(np.arange(256), times - 32) / 256) * taper
    expected = np.zeros(mobile.samples, complex)
    np.add.at(expected, (288 * np.arange(len(grids))[:, None] + times) % expected.size, symbols)
    np.testing.assert_allclose(played(mobile), expected / np.sqrt(mobile.full_scale_w), atol=1e-5)


@pytest.mark.slow
def test_the_dac_ceiling_is_that_of_uniform_rounding_and_caps_the_modulation(tmp_path):
    scenario = short(channel__noise_dbm=-60)
    [fine] = export(scenario, "generic", tmp_path / "fine").recordings
    [coarse] = export(scenario, "hackrf", tmp_path / "coarse").recordings
    assert fine.dac_ceiling_db is None
    assert min(part.qam for part in fine.subchannels) == 65536
    measured = receive(coarse.data_path, coarse.meta_path).subchannels
    for part, received in zip(coarse.subchannels, measured, strict=True):
        rounding = 2 / 12 / 127**2 * 38 / 256
        assert part.dac_ceiling_db == pytest.approx(
            10 * np.log10(part.power_w / coarse.full_scale_w / rounding), abs=0.3
        )
        assert received.measured_snr_db == pytest.approx(part.dac_ceiling_db, abs=0.3)
        assert part.required_snr_db < part.dac_ceiling_db - 2.9
        assert 10 * np.log10(part.qam) < part.dac_ceiling_db
        assert received.block_errors == 0


def test_weighted_channels_share_a_scale_and_point_at_each_mobile(tmp_path):
    angles_deg = [-40, -15, 0, 20, 50]
    scenario = short("multi-downlink-variable", frames=1, policy="equal", mobile__angles_deg=angles_deg)
    [recording] = export(scenario, "generic", tmp_path, antennas=8).recordings
    channels = played(recording)
    assert channels.shape == (FRAME, 8)
    assert np.abs(channels).max() == pytest.approx(10 ** (-1 / 20))
    for k, angle_deg in enumerate(angles_deg):
        towards = np.exp(1j * np.pi * np.arange(8) * np.sin(np.radians(angle_deg)))
        gain = band_powers(channels @ towards)[k] * recording.full_scale_w / recording.subchannels[k].power_w
        assert gain == pytest.approx(8, rel=0.06)


def test_no_command_is_given_for_a_tool_that_cannot_play_weights(tmp_path):
    [recording] = export(short(frames=1), "usrp-b210", tmp_path, antennas=2).recordings
    assert recording.play.lines == ()
    assert "cannot play" in recording.play.notes[0]


def test_metadata_and_saved_commands(tmp_path):
    folder = tmp_path / "it's a $(folder) é"
    result = export(short(), "hackrf", folder, payload=b"a secret payload")
    [recording] = result.recordings
    text = recording.meta_path.read_text()
    meta = json.loads(text)
    assert "secret" not in text
    assert meta["global"]["core:extensions"] == [{"name": "swipt", "version": "1.2.0", "optional": True}]
    notes = [(note["core:label"], note["core:sample_start"]) for note in meta["annotations"]]
    assert [start for label, start in notes if label == "frame 0"] == list(range(0, recording.samples, FRAME))
    assert sum(label.startswith("sub-channel") for label, _ in notes) == 5
    assert str(recording.data_path) in shlex.split((folder / "tx-play.sh").read_text(), comments=True)
    assert str(recording.meta_path) in shlex.split((folder / "tx-capture.sh").read_text(), comments=True)
    assert "lawful" in result.notes[-1]


@pytest.mark.parametrize(
    ("overrides", "arguments", "message"),
    [
        ({}, {"radio": "limesdr"}, r"channel\.carrier_hz.*hackrf"),
        ({}, {"radio": "hackrf", "antennas": 2}, "--antennas"),
        ({}, {"antennas": 0}, "--antennas"),
        ({"waveform__sample_rate_hz": 40e6}, {"radio": "hackrf"}, "sample_rate_hz"),
        ({"run__symbols": 60_000}, {"radio": "pluto"}, "loops at most"),
        ({"channel__subchannels": 40}, {}, r"channel\.subchannels"),
        ({"base_station__power_w": 0.01}, {}, r"base_station\.power_w.*needs"),
        ({"rate__fec": "none"}, {"payload": b"x"}, r"rate\.fec"),
        ({"channel__noise_dbm": 30}, {"payload": b"x"}, "too weak"),
        ({}, {"payload": "no such file"}, "no such file"),
    ],
)
def test_refusals_name_the_cause_and_leave_nothing(tmp_path, overrides, arguments, message):
    with pytest.raises(InputError, match=message):
        export(short(**overrides), out=tmp_path / "out", **{"radio": "generic"} | arguments)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_output_is_replaced_only_by_force_and_only_whole(tmp_path):
    def contents():
        return {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    def interrupt(done, total):
        raise KeyboardInterrupt

    export(short("multi-uplink-variable", frames=1), "generic", tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    before = contents()
    with pytest.raises(InputError, match="--force"):
        export(short(frames=1), "generic", tmp_path)
    with pytest.raises(KeyboardInterrupt):
        export(short(frames=1), "generic", tmp_path, force=True, progress=interrupt)
    assert contents() == before
    export(short(frames=1), "generic", tmp_path, force=True)
    assert set(contents()) == {"notes.txt", "tx.sigmf-data", "tx.sigmf-meta", "tx-play.sh", "tx-capture.sh"}
