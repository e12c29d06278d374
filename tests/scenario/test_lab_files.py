"""Responses as instruments, solvers and scripts leave them. The truth is two exact rays."""

import pickle
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io

import swipt_phy as sp
from swipt_phy.scenario.response import touchstone

HZ = np.linspace(5.78e9, 5.83e9, 51)


def rays(hz):
    return 0.04 * np.exp(-2j * np.pi * hz * 35e-9) + 0.01j * np.exp(-2j * np.pi * hz * 110e-9)


H = rays(HZ)
FORMS = {
    "re": H.real,
    "im": H.imag,
    "mag": abs(H),
    "db": 20 * np.log10(abs(H)),
    "deg": np.angle(H, deg=True),
    "rad": np.angle(H),
    "unwrapped": np.degrees(np.unwrap(np.angle(H))),
    "hz": HZ,
    "mhz": HZ / 1e6,
    "ghz": HZ / 1e9,
    "other": 0 * HZ + 0.3,
}


def loaded(path, **keys):
    return sp.load_scenario(overrides={"channel": {"response_file": path, **keys}})


def assert_is_the_link(path, **keys):
    scenario = loaded(path, **keys)
    np.testing.assert_allclose(scenario.channel.response.frequencies(), HZ, rtol=1e-12)
    np.testing.assert_allclose(scenario.channel.response.gains(), H[None, None, None], rtol=1e-9, strict=True)
    assert sp.allocate(scenario).warnings == ()


def saved(path, head, columns, delimiter=" ", tail=""):
    np.savetxt(
        path,
        np.column_stack(columns),
        "%.14g",
        delimiter,
        header=head,
        footer=tail,
        comments="",
        encoding="utf-8",
    )
    return path


def two_port(hz, through):
    return [hz, 0 * hz + 0.1, 0 * hz, *(through.real, through.imag) * 2, 0 * hz + 0.1, 0 * hz]


@pytest.mark.parametrize(
    ("head", "forms", "delimiter"),
    [
        ('"Freq [GHz]","dB(S(2,1)) []","ang_deg(S(2,1)) [deg]"', "ghz db deg", ","),
        ('"d [mm]","Freq [MHz]","mag(S(2,1)) []","cang_rad(S(2,1)) [rad]"', "other mhz mag rad", ","),
        ('"Freq [GHz]","re(St(Rx2_T1,Tx1_T1)) []","im(St(Rx2_T1,Tx1_T1)) []"', "ghz re im", ","),
        (
            '"Freq [GHz]","dB20(S(2:1,1:1)) [] - a=\'1mm\'","ang_deg(S(2:1,1:1)) [deg] - a=\'1mm\'"',
            "ghz db deg",
            ",",
        ),
        (
            '#"Frequency / GHz"\t"S2,1 (1) [Real Part]"\t"S2,1 (1) [Imaginary Part]"\n#-----',
            "ghz re im",
            "\t",
        ),
        ("Frequency / GHz;S2(1),1(1)/abs,dB;S2(1),1(1)/arg,degrees", "ghz db deg", ";"),
        ("freq,dB(S(2,1)),phase(S(2,1))", "hz db deg", ","),
        ("Frequency (GHz)\tDB(|S(2,1)|)\tAng(S(2,1)) (Deg)", "ghz db deg", "\t"),
        ("% freq (GHz),abs(emw.S21) (1),arg(emw.S21) (rad)", "ghz mag rad", ","),
        ("F Hz;D B(S21);Ang Deg(S21)", "hz db deg", ";"),
        ("f;abs(S2,1);arg(S2,1) rad", "hz mag rad", ";"),
        ("f {MHz},|S21|,∠S21 {°}", "mhz mag deg", ","),
        ("Freq (MHz)  S21 (dB)  Phase (deg)", "mhz db deg", "  "),
        (
            "Frequency,S21_Magnitude,S21_Magnitude (linear),S21_Phase,S21_Real,S21_Imaginary",
            "hz db mag deg re im",
            ",",
        ),
        (
            "Frequency,S11_Magnitude,S11_Magnitude (linear),S21_Magnitude,S21_Magnitude (linear),S21_Phase",
            "hz other other db mag deg",
            ",",
        ),
        ("FreqHz,S21LogMag,S21UnwrappedPhase,S21Phase,S21 Group Delay", "hz db unwrapped deg other", ","),
    ],
)
def test_a_heading_is_known_by_its_parts(tmp_path, head, forms, delimiter):
    assert_is_the_link(saved(tmp_path / "a.csv", head, [FORMS[form] for form in forms.split()], delimiter))


@pytest.mark.parametrize("size", ["dB10(S(2,1))", "S21 real (dB)", "S21 mag error", "dB(S21/S31)", "dB(Z21)"])
def test_a_heading_that_says_something_else_is_not_the_trace(tmp_path, size):
    with pytest.raises(sp.InputError, match="has only s21_deg"):
        loaded(saved(tmp_path / "a.csv", f"f;{size};S21 deg", [HZ, FORMS["db"], FORMS["deg"]], ";"))


@pytest.mark.parametrize("name", ["a.s2p.txt", "a.dat", "a.csv", "a", "a.snp"])
def test_touchstone_is_known_by_its_content(tmp_path, name):
    assert_is_the_link(saved(tmp_path / name, "! bench\n# Hz S RI R 50\n! f S11 S21", two_port(HZ, H)))


def test_the_first_point_gives_the_ports_where_the_name_does_not(tmp_path):
    rows = (
        f"{hz} 0 0 0 0 0 0\n0 0 0 0 0 0\n{h.real} {h.imag} 0 0 0 0\n" for hz, h in zip(HZ, H, strict=True)
    )
    (tmp_path / "a.txt").write_text("# Hz S RI\n" + "".join(rows))
    assert_is_the_link(tmp_path / "a.txt", station_ports=1, mobile_ports=3)
    with pytest.raises(sp.InputError, match="5 numbers, which fit no count of ports"):
        loaded(saved(tmp_path / "a.txt", "# Hz S RI", two_port(HZ, H)[:5]))


def test_a_table_may_have_an_option_line_as_its_comment(tmp_path):
    assert_is_the_link(saved(tmp_path / "a.txt", "# Hz S RI R 50\nf re im", [HZ, H.real, H.imag]))


def test_noise_data_may_begin_at_the_last_frequency(tmp_path):
    noise = f"{HZ[-1]} 1.1 0.4 20 0.3\n5.9e9 1.2 0.4 25 0.3"
    assert_is_the_link(saved(tmp_path / "a.s2p", "# Hz S RI", two_port(HZ, H), tail=noise))


def test_too_many_points_are_refused_before_any_is_parsed(tmp_path, monkeypatch):
    monkeypatch.delattr(touchstone, "_plain_lines")
    (tmp_path / "a.s2p").write_text("# Hz S RI\n" + "1 0 0 0 0 0 0 0 0\n" * 140_000)
    with pytest.raises(sp.InputError, match="more frequencies than the limit of 131,072"):
        loaded(tmp_path / "a.s2p")


def test_segments_that_share_an_end_point_give_it_the_mean(tmp_path):
    rows = np.r_[:21, 20:36, 35:51]
    gains = H[rows]
    gains[[20, 21]] += [1e-3, -1e-3]
    assert_is_the_link(saved(tmp_path / "a.s2p", "# Hz S RI", two_port(HZ[rows], gains)))
    assert_is_the_link(saved(tmp_path / "a.csv", "f re im", [HZ[rows], gains.real, gains.imag]))
    gains[21] *= -1
    with pytest.raises(sp.InputError, match="two very different gains at 5800 MHz"):
        loaded(saved(tmp_path / "a.s2p", "# Hz S RI", two_port(HZ[rows], gains)))


def test_two_sweeps_in_one_table_are_not_segments(tmp_path):
    with pytest.raises(sp.InputError, match="keep one sweep"):
        loaded(saved(tmp_path / "a.csv", "f re im", [np.tile(each, 2) for each in (HZ, H.real, H.imag)]))


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file.create_dataset(f"run 1/{name}", data=array, compression="gzip")


SAVERS = {
    "a.mat": scipy.io.savemat,
    "a.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "a.h5": save_hdf5,
}
MATRICES = np.array([[0 * H + 0.2, H], [H, 0 * H + 0.1]])


@pytest.fixture(params=SAVERS)
def container(request, tmp_path):
    def container(**arrays):
        SAVERS[request.param](tmp_path / request.param, arrays)
        return tmp_path / request.param

    return container


@pytest.mark.parametrize(
    "arrays",
    [
        {"h": H, "frequencies": HZ},
        {"cfr": H, "axis": HZ / 1e9, "position": [1.0, 2, 3]},
        {"cfr": H[:, None], "x_mhz": HZ[:, None] / 1e6, "index": np.arange(51)},
        {"H": H, "noise": 1j * HZ, "f": HZ, "f_GHz": HZ / 1e9, "snr": abs(H)},
        {"s": np.moveaxis(MATRICES, -1, 0), "z0": np.full((51, 2), 50 + 0j), "f": HZ},
        {"S11": MATRICES[0, 0], "S21": H, "sweep": HZ},
        {"h_real": H.real, "h_imag": H.imag, "grid": HZ},
        {"S21_dB": FORMS["db"], "S21_deg": FORMS["deg"], "freq": HZ},
    ],
    ids=" ".join,
)
def test_named_arrays_in_any_container(container, arrays):
    assert_is_the_link(container(**arrays))


def test_a_container_may_hold_both_directions(container):
    response = loaded(container(uplink=H / 2, downlink=H, frequencies_hz=HZ)).channel.response
    np.testing.assert_allclose([response.gains()[0, 0, 0], response.gains(uplink=True)[0, 0, 0]], [H, H / 2])


def test_of_several_candidates_none_is_guessed(container):
    path = container(H=H, grid=HZ, other=HZ + 1e6)
    with pytest.raises(sp.InputError, match=r"any of .*grid.*other.* could hold the frequencies"):
        loaded(path)
    assert_is_the_link(path, response_frequencies_hz=[HZ[0], HZ[-1]])
    with pytest.raises(sp.InputError, match=r"any of .*near.* could be the response"):
        loaded(container(near=H, far=H / 2, f=HZ))


@pytest.mark.parametrize(("first", "last"), [(9e3, 4.5e9), (9e3, 1e8), (0, 20e6), (0, 5e5)])
def test_hertz_that_miss_the_carrier_are_not_stretched_to_reach_it(container, first, last):
    with pytest.raises(sp.InputError, match="does not cover"):
        loaded(container(H=H, f=np.linspace(first, last, 51)))


@pytest.mark.parametrize(("first", "last", "unit"), [(0, 8, 1e9), (0.3, 8500, 1e6), (5.7e6, 5.9e6, 1e3)])
def test_other_units_are_found_from_the_carrier(container, first, last, unit):
    path = container(H=np.full(51, 0.03 + 0j), f=np.linspace(first, last, 51))
    assert loaded(path).channel.response.frequencies()[-1] == pytest.approx(last * unit)


def test_a_file_that_speaks_of_frequencies_is_not_laid_on_the_waveforms_bins(container):
    offsets_mhz = np.arange(-128, 128)
    gains = rays(1e5 * offsets_mhz)
    response = loaded(container(H=gains, offset_mhz=offsets_mhz)).channel.response
    np.testing.assert_allclose(response.frequencies(), 1e6 * offsets_mhz)
    for odd in ({"f": 1e6 * offsets_mhz + 0j}, {"freq_range": HZ[[0, -1]]}, {"axis_hz": HZ}):
        with pytest.raises(sp.InputError, match="a frequency for each point"):
            loaded(container(H=gains, **odd))


def test_a_lone_reflection_is_not_the_link(container):
    with pytest.raises(sp.InputError, match="holds a reflection"):
        loaded(container(S11=H, f=HZ))


@pytest.mark.parametrize(
    "matrices", [MATRICES, np.moveaxis(MATRICES * [[[1], [1.03]]], -1, 0), MATRICES * [[[1], [0]]]]
)
def test_a_symmetric_array_may_be_an_s_matrix(container, matrices):
    path = container(measured=matrices, f=HZ)
    plan = sp.allocate(loaded(path))
    assert plan.warnings[0].code == "response-like-s-matrix"
    assert sp.allocate(plan.to_dict()["scenario"]).warnings == plan.warnings
    ported = loaded(path, station_ports=1)
    np.testing.assert_allclose(ported.channel.response.gains()[0, 0, 0], H)
    assert not sp.allocate(ported).warnings


def test_other_square_arrays_are_antennas_by_elements(container):
    for gains in (MATRICES[None], MATRICES * [[[1], [1j]]]):
        assert not sp.allocate(loaded(container(H=gains, f=HZ))).warnings
    with pytest.raises(sp.InputError, match=r"3 antennas.*channel\.station_ports"):
        loaded(container(H=np.ones((3, 3, 1)) * H, f=HZ))


def test_a_cut_container_is_refused_in_one_line(container):
    path = container(h=H, f=HZ)
    whole = path.read_bytes()
    for size in range(4, len(whole) - 60, len(whole) // 23):
        path.write_bytes(whole[:size])
        with pytest.raises(sp.InputError):
            loaded(path)


def test_an_oversized_array_is_refused_by_its_header(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("h.npy", "w") as member:
        np.lib.format.write_array_header_1_0(
            member, {"descr": "<c16", "fortran_order": False, "shape": (10**11,)}
        )
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("h", (10**11,), complex, chunks=(1024,))
    for name in ("a.npz", "a.h5"):
        with pytest.raises(sp.InputError, match="100,000,000,000 values; the limit"):
            loaded(tmp_path / name)


def test_pickled_members_and_links_to_other_files_are_passed_over(tmp_path, monkeypatch):
    np.savez(tmp_path / "a.npz", h=H, f=HZ, settings={"rays": 2})
    monkeypatch.delattr(pickle, "load")
    assert_is_the_link(tmp_path / "a.npz")
    save_hdf5(tmp_path / "other.h5", {"H": 2 * H})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["H"], file["f"] = h5py.ExternalLink(tmp_path / "other.h5", "run 1/H"), HZ
        file["cfr"] = H.view([("Real", "f8"), ("Imag", "f8")])
    assert_is_the_link(tmp_path / "a.h5")
