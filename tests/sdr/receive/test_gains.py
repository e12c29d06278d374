import numpy as np
import pytest

from benchmarks.accuracy.receiver_air import Air
from swipt_phy import InputError, allocate, emulate, export, load_scenario, receive
from swipt_phy.sdr.reference import read_reference
from tests.sdr.bench import played, record, short

TILT = Air(cfo_hz=5e4, echoes=((1, 0.6j),))


def true_gains(recording):
    subcarriers = read_reference(recording.meta_path)[1].layout.subcarriers
    return np.mean(np.abs(TILT.response(subcarriers, 256)) ** 2, axis=1)


@pytest.mark.slow
@pytest.mark.parametrize("calibration_db", [None, -12.0])
def test_gains_ignore_the_allocation_and_load_as_a_scenario(tmp_path, calibration_db):
    [recording] = export(short(), "bladerf2", tmp_path).recordings
    path, table = record(tmp_path / "rx.cf32", 0.1 * played(recording), 35, TILT), tmp_path / "gains.csv"
    result = receive(path, recording.meta_path, gains_out=table, calibration_db=calibration_db)
    assert table.read_text().startswith("format,")
    gains = np.array(load_scenario({"channel": {"gains_file": str(table)}}).channel.downlink_gains)
    expected = true_gains(recording)
    expected *= 1 / expected.max() if calibration_db is None else 0.01 * 10 ** (calibration_db / 10)
    np.testing.assert_allclose(gains, expected, rtol=0.03)
    predicted_db = 10 * np.log10(gains * [part.power_w for part in recording.subchannels] / result.noise_w)
    np.testing.assert_allclose(predicted_db, [part.measured_snr_db for part in result.subchannels], atol=0.3)


@pytest.mark.slow
def test_an_uplinks_captures_add_up_to_one_table(tmp_path):
    scenario = short("multi-uplink-variable", policy="equal", mobile__circuit_power_dbm=-20)
    recordings, table = export(scenario, "generic", tmp_path).recordings, tmp_path / "gains.csv"
    warnings = []
    for recording in recordings[::-1]:
        path = record(tmp_path / "rx.cf32", played(recording) * (0.1 if recording.frames else 0.2), 30, TILT)
        result = receive(
            path, recording.meta_path, sample_rate_hz=20e6, gains_out=table, calibration_db=0, add_gains=True
        )
        warnings.append({line.code: line for line in result.warnings})
        plan = allocate(
            load_scenario("multi-uplink-variable", {"channel.gains_file": str(table)})
        ).subchannels
    assert "(0, 1, 2, 3)" in warnings[0]["gains-incomplete"]
    assert warnings[0]["gains-copied"].startswith("downlink_gain")
    assert not warnings[-1]
    on_tones = np.abs(TILT.response(np.array([-75, -37, 1, 39, 77]), 256)) ** 2
    np.testing.assert_allclose([part.uplink_gain for part in plan], 0.01 * true_gains(recording), rtol=0.03)
    np.testing.assert_allclose([part.downlink_gain for part in plan], 0.04 * on_tones, rtol=0.01)
    with pytest.raises(InputError, match="cannot mix"):
        receive(path, recording.meta_path, gains_out=table, add_gains=True)


@pytest.mark.slow
def test_a_mobile_adds_its_own_gains_and_not_what_it_overhears(tmp_path):
    scenario = short("multi-downlink-variable", policy="equal", channel__noise_dbm=-80)
    export(scenario, "generic", tmp_path)
    capture, table = tmp_path / "rx.sigmf-meta", tmp_path / "gains.csv"
    for mobile in range(scenario.n_mobiles):
        air = emulate(tmp_path, capture, mobile=mobile, split_ratio=1, force=True)
        got = receive(capture, tmp_path, gains_out=table, add_gains=True, calibration_db=air.calibration_db)
    assert sum(part.gain_db is not None for part in got.subchannels) > 1
    gains = load_scenario(
        "multi-downlink-variable", {"channel.gains_file": str(table)}
    ).channel.downlink_gains
    np.testing.assert_allclose(gains, [p.downlink_gain for p in allocate(scenario).subchannels], rtol=0.03)

    got = receive(tmp_path / "tx.sigmf-meta", tmp_path, gains_out=tmp_path / "one.csv", mobile=2)
    assert got.warnings[-1].code == "gains-incomplete"
    assert "(0, 1, 3, 4)" in got.warnings[-1]


def test_a_calibration_that_creates_energy_is_refused_before_anything_is_written(tmp_path, sent):
    outputs = {"gains_out": tmp_path / "gains.csv", "payload_out": tmp_path / "payload"}
    with pytest.raises(InputError, match="--calibration-db"):
        receive(sent.data_path, sent.meta_path, calibration_db=3, **outputs)
    assert not list(tmp_path.iterdir())
