"""Reading a measured response, and putting it on subcarriers. The truth is a sum of exact paths."""

import importlib.util
import itertools
import pickle
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from swipt_phy import InputError, load_scenario
from swipt_phy.scenario import scenario_toml
from swipt_phy.scenario.response.warnings import response_warnings

CARRIER_HZ = 5.8e9
SWEEP_HZ = CARRIER_HZ + np.linspace(-20e6, 20e6, 81)
BINS_HZ = CARRIER_HZ + np.fft.fftfreq(256, 1 / 20e6)
USED = np.r_[1:96, -95:0]


def paths(frequencies_hz, delays_s=(0, 90e-9), gains=(0.02, 0.008j), cable_s=40e-9):
    return np.exp(-2j * np.pi * np.outer(frequencies_hz, np.add(delays_s, cable_s))) @ np.array(gains)


def matrix(n_ports):
    """Every parameter differs: S21 is 2.1 times the paths, and so on."""
    ports = np.arange(1, n_ports + 1)
    return paths(SWEEP_HZ)[:, None, None] * (ports[:, None] + ports / 10)


def pair(value, form):
    magnitude = 20 * np.log10(abs(value)) if form == "DB" else abs(value)
    first, second = (value.real, value.imag) if form == "RI" else (magnitude, np.angle(value, deg=True))
    return f"{first:.12g} {second:.12g}"


def touchstone(s, unit="GHz", form="RI", head=(), by_columns=True):
    scale = {"Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}[unit]
    lines = ["! 23 °C", *head[:1], f"# {unit} S {form} R 50", *head[1:]]
    for frequency_hz, point in zip(SWEEP_HZ, s, strict=True):
        rows = [(point.T if by_columns else point).ravel()] if len(point) == 2 else point
        text = "\n".join(" ".join(pair(value, form) for value in row) for row in rows)
        lines.append(f"{frequency_hz / scale:.12g} {text}")
    return "\n".join(lines) + "\n"


def written(folder, name, text):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def response_of(source, preset="single-downlink-variable", **keys):
    return load_scenario(preset, {"channel": {"response_file": source, **keys}}).channel.response


def swept(gains, frequencies_hz=SWEEP_HZ, **overrides):
    response = {"frequencies_hz": frequencies_hz, "downlink": gains}
    return load_scenario(overrides={"channel.response": response, **overrides})


def assert_holds(response, downlink, uplink=None):
    np.testing.assert_allclose(response.frequencies(), SWEEP_HZ, rtol=1e-12)
    for is_up, factors in ((False, downlink), (True, downlink if uplink is None else uplink)):
        expected = np.array(factors, ndmin=3)[..., None] * paths(SWEEP_HZ)
        np.testing.assert_allclose(response.gains(uplink=is_up), expected, rtol=1e-9, strict=True)


@pytest.mark.parametrize(("unit", "form"), [("Hz", "RI"), ("kHz", "MA"), ("MHz", "DB"), ("GHz", "MA")])
def test_s21_is_the_downlink_and_s12_the_uplink(tmp_path, unit, form):
    assert_holds(response_of(written(tmp_path, "a.S2P", touchstone(matrix(2), unit, form))), 2.1, 1.2)


@pytest.mark.parametrize("order", ["12_21", "21_12"])
def test_version_2_in_either_order(tmp_path, order):
    head = ["[Version] 2.0", "[Number of Ports] 2", f"[Two-Port Data Order] {order}", "[Reference] 50", "75"]
    head += [
        "[Number of Frequencies] 81",
        "[Begin Information]",
        "bench",
        "[End Information]",
        "[Network Data]",
    ]
    text = touchstone(matrix(2), head=head, by_columns=order == "21_12")
    assert_holds(response_of(written(tmp_path, "a.ts", text + "[End]")), 2.1, 1.2)
    with pytest.raises(InputError, match="declares 81 frequencies, but holds 80"):
        response_of(written(tmp_path, "a.ts", text.rsplit("\n", 2)[0]))


@pytest.mark.parametrize("half", ["Lower", "Upper"])
def test_half_a_matrix(tmp_path, half):
    head = "[Version] 2.0\n# Hz S RI\n[Number of Ports] 2\n[Two-Port Data Order] 21_12\n"
    rows = [f"{hz} 0 0 {pair(gain, 'RI')} 0 0" for hz, gain in zip(SWEEP_HZ, paths(SWEEP_HZ), strict=True)]
    text = f"{head}[Matrix Format] {half}\n[Network Data]\n" + "\n".join(rows)
    assert_holds(response_of(written(tmp_path, "a.s2p", text)), 1)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(".", ","),
        lambda text: text.replace("# GHz S RI R 50", "#ri r 50 s ghz"),
        lambda text: text + "5.79 1.2 0.5 30 0.2\n5.81 1.3 0.5 35 0.2\n",
    ],
    ids=["decimal commas", "options in another order", "noise data"],
)
def test_touchstone_as_instruments_vary_it(tmp_path, change):
    assert_holds(response_of(written(tmp_path, "a.s2p", change(touchstone(matrix(2))))), 2.1, 1.2)


def test_a_direction_that_was_not_measured_is_reciprocal(tmp_path):
    s = matrix(2) * [[1, 0], [1, 0]]
    assert_holds(response_of(written(tmp_path, "a.s2p", touchstone(s))), 2.1)


@pytest.mark.parametrize(
    ("preset", "n_ports", "keys", "downlink", "uplink"),
    [
        ("single", 2, {"station_ports": 2}, 1.2, 2.1),
        ("single", 3, {}, [[2.1], [3.1]], [[1.2], [1.3]]),
        ("single", 3, {"mobile_ports": 3}, [3.1, 3.2], [1.3, 2.3]),
        ("single", 4, {"station_ports": [1, 2]}, [[3.1, 3.2], [4.1, 4.2]], [[1.3, 2.3], [1.4, 2.4]]),
        ("multi", 4, {}, [[[2.1]], [[3.1]], [[4.1]]], [[[1.2]], [[1.3]], [[1.4]]]),
        ("multi", 4, {"station_ports": 4, "mobile_ports": [2, 1]}, [[[2.4]], [[1.4]]], [[[4.2]], [[4.1]]]),
    ],
)
def test_ports_become_elements_antennas_and_mobiles(tmp_path, preset, n_ports, keys, downlink, uplink):
    path = written(tmp_path, f"a.s{n_ports}p", touchstone(matrix(n_ports)))
    assert_holds(response_of(path, f"{preset}-downlink-variable", **keys), downlink, uplink)


def test_mobiles_of_two_antennas_take_ports_in_pairs(tmp_path):
    path = written(tmp_path, "a.s5p", touchstone(matrix(5)))
    scenario = load_scenario("multi-downlink-variable", {"channel.response_file": path, "mobile.antennas": 2})
    assert_holds(
        scenario.channel.response, [[[2.1], [3.1]], [[4.1], [5.1]]], [[[1.2], [1.3]], [[1.4], [1.5]]]
    )
    assert scenario.channel.subchannels == scenario.n_mobiles == 2


def test_the_ports_outlive_a_change_of_file_and_cannot_change_without_one(tmp_path):
    path = written(tmp_path, "a.s3p", touchstone(matrix(3)))
    first = load_scenario(overrides={"channel.response_file": path, "channel.mobile_ports": [3]})
    assert load_scenario(first, {"channel.response_file": path}) == first
    with pytest.raises(InputError, match=r"channel\.mobile_ports: .* channel\.response_file"):
        load_scenario(first, {"channel.mobile_ports": [2]})


@pytest.mark.parametrize(
    ("name", "text", "keys", "cause"),
    [
        ("a.s4p", touchstone(matrix(4)), {}, "3 antennas of one mobile"),
        ("a.s2p", touchstone(matrix(2)), {"mobile_ports": 3}, "has no port 3"),
        ("a.s2p", touchstone(matrix(2)), {"mobile_ports": 1, "station_ports": 1}, "serve twice"),
        ("a.s1p", touchstone(matrix(1)), {}, "holds a reflection"),
        ("a.s2p", touchstone(matrix(1)), {}, "line 4: its 3 numbers do not fit"),
        ("a.s2p", touchstone(matrix(2)).replace(" S ", " Y "), {}, "Y-parameters"),
        ("a.s2p", touchstone(matrix(2)).replace("#", "!"), {}, "no option line"),
        ("a.s2p", touchstone(matrix(2))[:-40], {}, "line 83|truncated"),
        ("a.s2p", touchstone(matrix(2)) * 2, {}, "line 86: the frequency falls"),
        ("a.s999999999p", "# Hz S RI", {}, "the limit is 1 to 1,024"),
        ("a.csv", "frequency_hz,s21_db\n1,2\n", {}, "channel.gains_file"),
        ("a.csv", "frequency_hz,s21_db,s21_phase\n1,2,3\n2,2,9\n", {}, "has no unit"),
        ("a.csv", "frequency_hz,s21_mag,s21_deg\n1,-20,3\n", {}, "name the column s21_db"),
        ("a.csv", "frequency_hz,re,im\n1,0,1\n1,0,1\n", {}, "repeat"),
        ("a.csv", "Frequency, Formatted Data, Formatted Data\n1,2,3\n", {}, "s21_real"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_bad_file_gets_its_cause(tmp_path, name, text, keys, cause):
    with pytest.raises(InputError, match=f"channel.response_file: .*{name}: .*({cause})"):
        response_of(written(tmp_path, name, text), **keys)


@pytest.mark.parametrize(
    ("head", "unit", "form", "delimiter", "tail"),
    [
        ("!CSV A.01.01\nBEGIN CH1_DATA\nFreq(Hz),S21(DB),S21(DEG)", 1, "DB", ",", "END"),
        ("# Version 1.00\n#\nfreq[Hz];re:Trc1_S21;im:Trc1_S21;", 1, "RI", ";", ""),
        ("freq[Hz];db:Trc2_S21;ang:Trc2_S21;", 1, "DB", ";", ""),
        ("Frequency (MHz)\tS21 Magnitude\tPhase (°)", 1e6, "MA", "\t", ""),
        ("Frequency,real,imag", 1e9, "RI", ",", ""),
    ],
)
def test_csv_as_analysers_and_people_write_it(tmp_path, head, unit, form, delimiter, tail):
    rows = [f"{hz / unit:.6f} {pair(gain, form)}" for hz, gain in zip(SWEEP_HZ, paths(SWEEP_HZ), strict=True)]
    text = "\n".join([head, *(row.replace(" ", delimiter) for row in rows[::-1]), tail])
    assert_holds(response_of(written(tmp_path, "a.csv", text)), 1)


def save_mat73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            values = np.ascontiguousarray(np.array(array, ndmin=2).T)
            file[name] = values.view([("real", "f8"), ("imag", "f8")]) if values.dtype.kind == "c" else values
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize(
    "save", [scipy.io.savemat, lambda *given: scipy.io.savemat(*given, do_compression=True), save_mat73]
)
def test_mat_files_keep_matlabs_axes(tmp_path, save):
    factors, path = np.array([[1, 2, 3], [4, 5, 6]]), tmp_path / "a.mat"
    save(path, {"H": factors[..., None] * paths(SWEEP_HZ), "f_GHz": SWEEP_HZ / 1e9})
    assert_holds(response_of(path), factors)
    save(path, {"h21": paths(SWEEP_HZ)[:, None] * [1, 2], "freq": SWEEP_HZ})
    assert_holds(response_of(path), [1, 2])
    save(path, {"S": np.moveaxis(matrix(2), 0, -1), "f": SWEEP_HZ})
    assert_holds(response_of(path), 2.1, 1.2)


def test_an_array_from_a_file_or_from_python(tmp_path):
    gains = np.array([[1], [2]]) * paths(SWEEP_HZ)
    np.save(tmp_path / "a.npy", np.asfortranarray(gains))
    for source in (tmp_path / "a.npy", gains):
        assert_holds(response_of(source, response_frequencies_hz=[5.78e9, 5.82e9]), [1, 2])
        with pytest.raises(InputError, match="response_frequencies_hz"):
            response_of(source)
    with pytest.raises(InputError, match="real numbers"):
        response_of(abs(gains))


@pytest.mark.parametrize("bins", [np.arange(256), USED])
def test_an_array_without_frequencies_lies_on_the_waveforms_bins(bins):
    scenario = load_scenario(overrides={"channel.response": paths(np.sort(BINS_HZ[bins]))})
    gains = scenario.response_on_bins().gains[0, 0, 0]
    np.testing.assert_allclose(abs(gains[USED]), abs(paths(BINS_HZ[USED])), rtol=1e-9)


def test_an_array_in_fft_order_is_refused():
    with pytest.raises(InputError, match="fftshift"):
        response_of(paths(BINS_HZ))


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("name", ["a.s2p", "a.ts", "a.ntwk", "a.csv", "a.npy"])
def test_nothing_is_unpickled(tmp_path, name):
    trap = Trap(tmp_path / "sprung")
    (tmp_path / name).write_bytes(pickle.dumps(trap, protocol=0))
    if name == "a.npy":
        np.save(tmp_path / name, np.array([trap]))
    with pytest.raises(InputError):
        response_of(tmp_path / name)
    assert not trap.path.exists()


@pytest.mark.slow
def test_scikit_rf_is_imported_only_for_touchstone():
    code = "import sys, swipt_phy as s; s.load_scenario(overrides={'channel.response': [0.1j] * 256})"
    subprocess.run([sys.executable, "-c", f"{code}; assert 'skrf' not in sys.modules"], check=True)


SAMPLES = sorted((Path(importlib.util.find_spec("skrf").origin).parent / "data").glob("*.s?p"))


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.name)
def test_scikit_rfs_samples_give_its_own_numbers_or_a_cause(path):
    import skrf

    network = skrf.Network()
    network.read_touchstone(str(path))
    step_hz = network.f[1] - network.f[0]
    keys = {"channel.carrier_hz": network.f.mean(), "waveform.sample_rate_hz": 8 * step_hz}
    if network.nports == 1 or not network.s[:, 1, 0].any():
        with pytest.raises(InputError, match=r"a reflection|the gain is zero"):
            load_scenario(overrides=keys | {"channel.response_file": path})
        return
    for source in (path, network):
        response = load_scenario(overrides=keys | {"channel.response_file": source}).channel.response
        np.testing.assert_allclose(response.gains()[0, :, 0], network.s[:, 1:, 0].T)


SWEEPS_HZ = {
    "even": SWEEP_HZ,
    "log": np.geomspace(5.78e9, 5.82e9, 81),
    "segments": np.r_[SWEEP_HZ[:40], np.linspace(5.8e9, 5.82e9, 61)],
}


@pytest.mark.parametrize(
    ("sweep", "cable_s"), [*itertools.product(SWEEPS_HZ, [0, 40e-9, 0.999e-6]), ("even", 7.3e-6)]
)
def test_a_cables_delay_comes_out(sweep, cable_s):
    frequencies_hz = SWEEPS_HZ[sweep]
    echo = {"delays_s": (0, 400e-9), "gains": (0.01, 0.02j)}
    gains = swept(paths(frequencies_hz, **echo, cable_s=cable_s), frequencies_hz).response_on_bins().gains
    found, exact = gains[0, 0, 0, USED], paths(BINS_HZ[USED], **echo, cable_s=0)
    found = found * np.exp(-1j * np.angle(np.vdot(exact, found)))
    assert np.linalg.norm(found - exact) < 0.005 * np.linalg.norm(exact)


@pytest.mark.slow
def test_whatever_sweep_gets_no_warning_is_interpolated_well():
    rng, errors = np.random.default_rng(0), []
    for _ in range(150):
        step_hz = rng.uniform(0.2e6, 3.7e6)
        frequencies_hz = CARRIER_HZ + step_hz * (np.arange(-60, 60) + rng.random())
        # Up to the longest delay that such a sweep can tell from a shorter one.
        taps = rng.uniform(0, min(0.5 / step_hz, 1.5e-6), 4), 0.01 * rng.standard_normal(8).view(complex)
        scenario = swept(paths(frequencies_hz, *taps), frequencies_hz)
        if list(response_warnings(scenario)):
            continue
        gains, exact = scenario.response_on_bins().gains[0, 0, 0], abs(paths(BINS_HZ[USED], *taps))
        errors.append(np.mean((abs(gains[USED]) - exact) ** 2) / np.mean(exact**2))
    assert len(errors) > 100
    assert max(errors) < 1e-3


@pytest.mark.parametrize(
    ("frequencies_hz", "taps", "cause"),
    [
        (SWEEP_HZ - 3e9, {}, "2780 to 2820 MHz, does not cover the band, 5792.578 to 5807.422 MHz; set"),
        (SWEEP_HZ[30:50], {}, "does not cover the band.* sweep wider"),
        (SWEEP_HZ, {"gains": (2, 0)}, r"the gain is \+6.02 dB"),
        (SWEEP_HZ, {"gains": (0, 0)}, "the gain is zero"),
        (np.linspace(5.79e9, 5.81e9, 801), {"delays_s": (0, 3e-6)}, "3 µs from the strongest outlasts"),
    ],
)
def test_a_sweep_that_cannot_serve_is_refused(frequencies_hz, taps, cause):
    with pytest.raises(InputError, match=f"^channel.response or channel.response_file: .*{cause}"):
        swept(paths(frequencies_hz, **taps), frequencies_hz)


def test_antennas_together_may_not_create_energy():
    with pytest.raises(InputError, match=r"the gain is \+1.07 dB"):
        swept(np.full((2, 1, 81), 0.8j))


def test_a_noisy_trace_is_not_taken_for_late_paths():
    frequencies_hz = np.linspace(5.79e9, 5.81e9, 1601)
    noise = 0.02 * 0.03 * np.random.default_rng(0).standard_normal(2 * 1601).view(complex)
    assert swept(paths(frequencies_hz) + noise, frequencies_hz).response_on_bins().interference[0] < 1e-6


@pytest.mark.slow
def test_the_largest_response_survives_a_resolved_scenario_and_a_larger_is_refused(tmp_path):
    frequencies_hz = np.linspace(5e9, 6e9, 2**17)
    gains = paths(frequencies_hz)
    scenario = swept([gains, gains], frequencies_hz)
    assert load_scenario(written(tmp_path, "a.toml", scenario_toml(scenario))) == scenario
    with pytest.raises(InputError, match="the limits are 262,144"):
        swept([gains] * 3, frequencies_hz)


def test_a_damaged_resolved_scenario_is_refused(tmp_path):
    text = scenario_toml(swept(paths(SWEEP_HZ))).replace('downlink = "', 'downlink = "AAAA')
    with pytest.raises(InputError, match=r"channel\.response: is damaged"):
        load_scenario(written(tmp_path, "a.toml", text))
