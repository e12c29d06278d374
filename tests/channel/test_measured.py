"""Links over a measured response: beams, plans, samples, exports, sweeps and the report."""

import base64
import re
from pathlib import Path

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy import plots
from swipt_phy.scenario import scenario_toml

EXAMPLE = Path(__file__).parents[2] / "examples" / "measured_response.toml"
OFFSETS_HZ = np.linspace(-10e6, 10e6, 201)
SUBCARRIERS_HZ = np.r_[-95:0, 1:96].reshape(5, 38) * 20e6 / 256


def room(shape, seed=0):
    """Return a function of frequency: three paths between each pair of antennas, behind a long cable."""
    rng = np.random.default_rng(seed)
    taps = rng.standard_normal((*shape, 6)).view(complex) * [0.03, 0.01, 0.005]
    return lambda hz: taps @ np.exp(-2j * np.pi * np.outer([2e-6, 2.08e-6, 2.3e-6], hz))


def scenario_of(preset, downlink, uplink=None, **keys):
    response = {"frequencies_hz": OFFSETS_HZ, "downlink": downlink, "uplink": uplink}
    common = {"channel.response": response, "run.symbols": 300, "mobile.circuit_power_dbm": 0}
    return sp.load_scenario(preset, common | keys)


def flat(gains):
    return np.multiply.outer(gains, np.ones(OFFSETS_HZ.size, complex))


def test_one_path_gives_its_mean_power_in_each_sub_channel():
    exact = room(())
    plan = sp.allocate(scenario_of("single-downlink-variable", exact(OFFSETS_HZ)))
    expected = [np.mean(abs(exact(hz)) ** 2) for hz in SUBCARRIERS_HZ]
    assert [part.downlink_gain for part in plan.subchannels] == pytest.approx(expected, rel=1e-5)
    assert plan.mobiles[0].eirp_w is None


def test_a_sub_channels_beam_beats_every_other_that_is_tried():
    exact = room((2,))
    plan = sp.allocate(scenario_of("single-downlink-variable", exact(OFFSETS_HZ)))
    tilt, turn = np.meshgrid(np.linspace(0, np.pi / 2, 100), np.linspace(0, 2 * np.pi, 200))
    beams = np.stack([np.cos(tilt), np.sin(tilt) * np.exp(1j * turn)], axis=-1).reshape(-1, 2)
    for part, hz in zip(plan.subchannels, SUBCARRIERS_HZ, strict=True):
        assert part.downlink_gain == pytest.approx(
            np.mean(abs(beams @ exact(hz)) ** 2, axis=1).max(), rel=1e-3
        )


def test_a_flat_matrix_gives_its_largest_singular_value():
    matrix = room((2, 4))([0])[..., 0]
    plan = sp.allocate(scenario_of("single-downlink-variable", flat(matrix)))
    assert plan.subchannels[2].downlink_gain == pytest.approx(np.linalg.norm(matrix, 2) ** 2)


def test_full_duplex_takes_half_the_elements_and_one_antenna_each_way():
    down, up = np.array([[1, 2j, 3, 4], [5, 6, 7, 8]]) / 100, np.array([[1, 1, 1, 1], [2, 2, 3j, 4]]) / 100
    part = sp.allocate(scenario_of("single-uplink-variable", flat(down), flat(up))).subchannels[0]
    assert (part.downlink_gain, part.uplink_gain) == pytest.approx((5e-4, 25e-4))


def test_a_mobile_hears_anothers_beam_through_its_own_paths():
    def extra_share(second):
        result = sp.run(scenario_of("multi-downlink-fixed", flat(0.05 * np.array([[[1, 1j]], [second]]))))
        return result.mobiles[0].measured_harvest_w / result.mobiles[0].predicted_harvest_w - 1

    assert extra_share([1, -1j]) == pytest.approx(0, abs=0.03)
    assert extra_share([1, 1j]) == pytest.approx(1, abs=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("ends", [(1, 1), (2, 3)], ids=str)
@pytest.mark.parametrize("policy", ["paper", "td-ipt"])
@pytest.mark.parametrize("preset", sp.PRESETS)
def test_samples_agree_with_the_plan(preset, policy, ends):
    shape = (3 if preset.startswith("multi") else 1, *ends)
    keys = {"policy": policy, "channel.noise_dbm": -50 if "uplink" in preset else -40}
    result = sp.run(scenario_of(preset, room(shape)(OFFSETS_HZ), room(shape, 1)(OFFSETS_HZ), **keys))
    assert result.verdict == "pass"
    assert result.goodput > 0


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("impairments.beam", "trained"),
        ("impairments.pointing_error_deg", 1),
        ("channel.profile", "tdl-d"),
        ("channel.downlink_gains", [0.1]),
        ("mobile.antennas", 2),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_name(key, value):
    with pytest.raises(sp.InputError, match=f"^{key}: .*response"):
        scenario_of("single-downlink-variable", flat([0.1, 0.1]), **{key: value})


def test_a_weak_late_path_is_costed_in_a_warning_as_the_closed_form_says():
    gains = 0.05 * (1 + 0.03 * np.exp(-2j * np.pi * OFFSETS_HZ * 2.88e-6))
    plan = sp.allocate(scenario_of("single-downlink-variable", gains))
    # 1.28 µs beyond the prefix is a tenth of a symbol.
    snr = 10 ** (max(part.predicted_snr_db for part in plan.subchannels) / 10)
    cost_db = 10 * np.log10(1 + snr * 0.03**2 * (1 - 0.9**2))
    (warning,) = (line for line in plan.warnings if line.code == "paths-beyond-prefix")
    assert f" {cost_db:.1f} dB" in warning
    longer = sp.load_scenario(plan.scenario, {"waveform.cyclic_prefix": 64})
    assert not sp.allocate(longer).warnings


def test_the_resolved_scenario_repeats_the_run_without_the_file(tmp_path):
    first = sp.run(sp.load_scenario(EXAMPLE, {"run.symbols": 100}))
    (tmp_path / "again.toml").write_text(text := scenario_toml(first.scenario))
    assert "s2p" not in text
    for source in (tmp_path / "again.toml", first.to_dict()["scenario"]):
        assert sp.run(source).subchannels == first.subchannels


@pytest.mark.slow
def test_an_export_decodes_through_the_response_and_takes_no_other_array(tmp_path):
    scenario = sp.load_scenario(EXAMPLE, {"run.symbols": 100})
    path = sp.export(scenario, "generic", tmp_path / "one", payload=b"a room").recordings[0].meta_path
    sp.emulate(path, out=tmp_path / "heard.sigmf-meta")
    assert sp.receive(tmp_path / "heard.sigmf-meta", path).payload == b"a room"
    with pytest.raises(sp.InputError, match="--antennas: each element of the array has its own"):
        sp.export(scenario, "generic", tmp_path / "other", antennas=3)


def test_a_sweep_follows_the_carrier_and_says_what_has_no_effect():
    carriers_hz = [2.448e9, 2.452e9]
    rows = sp.sweep(EXAMPLE, "channel.carrier_hz", carriers_hz, policies=["paper"], draws=2).rows
    plans = [sp.allocate(sp.load_scenario(EXAMPLE, {"channel.carrier_hz": hz})) for hz in carriers_hz]
    assert [row.spectral_efficiency for row in rows] == pytest.approx([p.spectral_efficiency for p in plans])
    assert rows[0].spectral_efficiency != pytest.approx(rows[1].spectral_efficiency, rel=1e-3)
    assert sp.sweep(EXAMPLE, "mobile.distances_m", [1, 2], draws=2).warnings[0].code == "idle-key"


@pytest.mark.slow
def test_the_report_names_the_response_and_offers_it_whole(tmp_path):
    scenario = sp.load_scenario(EXAMPLE, {"run.symbols": 100})
    plots.write_report(sp.run(scenario), tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "measured response at 2.45 GHz, 1 element to 1 antenna" in page
    assert scenario.channel.response.downlink not in page
    saved = re.search(r'href="data:application/toml;base64,([^"]+)"', page)[1]
    (tmp_path / "saved.toml").write_bytes(base64.b64decode(saved))
    assert sp.load_scenario(tmp_path / "saved.toml").channel.response == scenario.channel.response


def test_a_stored_scenario_with_a_response_opens():
    """Two elements reach one mobile by 0.03 and 0.04j, and another by half that. Its uplink is halved."""
    plan = sp.allocate(Path(__file__).parents[1] / "stored" / "format-2" / "response.toml")
    assert [part.downlink_gain for part in plan.subchannels] == pytest.approx([0.03**2, 0.015**2])
    assert [part.uplink_gain for part in plan.subchannels] == pytest.approx([0.02**2, 0.01**2])
