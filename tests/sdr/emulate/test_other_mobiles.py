"""An uplink's plan is for all its mobiles at once."""

import json
from pathlib import Path

import numpy as np
import pytest

import swipt_phy as sp

BENCH = Path(__file__).parents[3] / "examples" / "bench_915mhz.toml"


def exported(folder, keys):
    link = {
        "link": "uplink",
        "users": "multi",
        "mobile.distances_m": [1, 1.5, 2.5],
        "channel.subchannels": 3,
        "run.symbols": 200,
    }
    scenario = sp.load_scenario(BENCH, link | keys)
    return sp.export(scenario, scenario.impairments.radio, folder)


def snr_gap_db(recording):
    capture = sp.emulate(recording.meta_path).capture
    return sp.receive(capture, recording.meta_path, sample_rate_hz=5e6, check=True).common_offset_db


@pytest.mark.slow
@pytest.mark.parametrize("radio", ["usrp-b210", "hackrf"])
def test_a_weak_mobile_meets_its_plan_only_beside_the_strong_ones(radio, tmp_path):
    *_, weak = exported(tmp_path, {"policy": "td-ipt", "impairments.radio": radio}).recordings
    assert snr_gap_db(weak) == pytest.approx(0, abs=0.4)
    document = json.loads(weak.meta_path.read_text())
    del document["global"]["swipt:other_powers_w"]
    weak.meta_path.write_text(json.dumps(document))
    assert snr_gap_db(weak) > 2


@pytest.mark.slow
def test_the_capture_holds_what_a_run_has_in_that_beam(tmp_path):
    keys = {"policy": "equal", "impairments.tone_isolation_db": 200, "base_station.elements": [2, 2]}
    export = exported(tmp_path, keys | {"mobile.angles_deg": [0, 20, -30], "mobile.circuit_power_dbm": -40})
    in_run = sp.run(export.scenario, keep_samples=True).stages["beam1/combined"]
    air = sp.emulate(tmp_path / "mobile1.sigmf-meta")

    def subchannel_powers_w(samples):
        spectrum = abs(np.fft.fft(samples[1000:28_000], norm="forward")) ** 2
        subcarriers = 256 * np.fft.fftfreq(spectrum.size)
        return np.histogram(subcarriers, [-90, -36, -27, 27, 36, 90], weights=spectrum)[0][::2]

    assert subchannel_powers_w(air.capture) * air.full_scale_w == pytest.approx(
        subchannel_powers_w(in_run), rel=0.06
    )


@pytest.mark.slow
def test_changed_samples_are_played_beside_the_others_too(tmp_path):
    *_, weak = exported(tmp_path, {"policy": "td-ipt"}).recordings
    samples = np.fromfile(weak.data_path, np.int16).astype(np.float32).view(np.complex64) / 2**15
    air = sp.emulate(np.roll(samples, 100)[:100_000], sample_rate_hz=5e6, reference=weak.meta_path)
    assert air.captured_w == pytest.approx(sp.emulate(weak.meta_path).captured_w, rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "powers_w"), [("mobile0", [0, 1e-6]), ("tx", [0, 1e-6, 0])])
def test_other_powers_that_do_not_fit_are_refused(name, powers_w, tmp_path):
    exported(tmp_path, {"policy": "td-ipt"})
    path = tmp_path / f"{name}.sigmf-meta"
    document = json.loads(path.read_text())
    document["global"]["swipt:other_powers_w"] = powers_w
    path.write_text(json.dumps(document))
    with pytest.raises(sp.InputError, match="other_powers_w"):
        sp.emulate(path)
