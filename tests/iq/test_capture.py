import os
import subprocess
import sys
import tarfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import sigmf

from swipt_phy.base.errors import InputError
from swipt_phy.iq import open_capture
from swipt_phy.iq.arrays import open_arrays
from tests.iq.files import (
    FILES,
    INT16,
    PAIR,
    PAIRS,
    SAMPLES,
    chunk,
    mat,
    mat73,
    meta,
    npy,
    scipy_wav,
    tar,
    wav,
)


@pytest.fixture
def opened(tmp_path):
    def opened(name, data, *arguments, **options):
        (tmp_path / name).write_bytes(data)
        return open_capture(tmp_path / name, *arguments, **options)

    return opened


def whole(capture):
    return np.concatenate(list(capture.blocks(64)))


@pytest.mark.parametrize("name", FILES)
def test_every_kind_of_file_gives_the_same_samples(opened, monkeypatch, name):
    monkeypatch.setattr("swipt_phy.iq.layout._CHUNK_VALUES", 50)
    capture = opened(name, FILES[name], sample_rate_hz=1e6)
    assert [len(block) for block in capture.blocks(64)] == [64, 64, 64, 8]
    np.testing.assert_array_equal(whole(capture), SAMPLES)
    assert capture.warnings == []


def test_an_archive_from_the_sigmf_package(tmp_path):
    INT16.tofile(tmp_path / "x.sigmf-data")
    info = {"core:datatype": "ci16_le", "core:sample_rate": 2e6}
    recording = sigmf.SigMFFile(data_file=tmp_path / "x.sigmf-data", global_info=info)
    recording.add_capture(0, {"core:frequency": 5.8e9})
    recording.archive(str(tmp_path / "y.sigmf"))
    capture = open_capture(tmp_path / "y.sigmf")
    np.testing.assert_array_equal(whole(capture), SAMPLES)
    assert (capture.sample_rate_hz, capture.carrier_hz) == (2e6, 5.8e9)


@pytest.mark.parametrize(
    ("name", "data", "rate_hz", "carrier_hz"),
    [
        ("gqrx_20250101_120000_5800000000_20000000_fc.raw", FILES["x.cf32"], 20e6, 5.8e9),
        ("HackRF-20250101_120000-5_8GHz-2_5MSps.complex16s", FILES["x.cs8"], 2.5e6, 5.8e9),
        ("run_20250101_20Msps.cs8", FILES["x.cs8"], 20e6, None),
        ("baseband_5800000000Hz_12-00-00_01-01-2025.wav", FILES["int16.wav"], 1e6, 5.8e9),
        ("HackRF_20250101_120000Z_5800000kHz_IQ.wav", FILES["uint8.wav"], 1e6, 5.8e9),
        (
            "x.wav",
            wav(INT16.tobytes(), before=chunk(b"auxi", b'<a RadioCenterFreq="5800000000"/>')),
            1e6,
            5.8e9,
        ),
        ("x.mat", mat(True, rx=SAMPLES, fs=2e6, fc=5.8e9), 2e6, 5.8e9),
        ("x.mat", mat73(rx=SAMPLES, fs=2e6, fc=5.8e9), 2e6, 5.8e9),
        ("2025-01-01_12-00-00_20000000SPS_5800000000Hz.cs16", FILES["x.sc16"], 20e6, 5.8e9),
        ("2025-01-01_12-00-00-250_20000000SPS_5800000000.000000Hz.f32", FILES["x.cf32"], 20e6, 5.8e9),
        ("2025-01-01_12-00-00_6000000SPS_1700000000Hz.s8", FILES["x.cs8"], 6e6, 1.7e9),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_rate_and_carrier_come_from_the_name_or_the_header(opened, name, data, rate_hz, carrier_hz):
    capture = opened(name, data)
    assert (capture.sample_rate_hz, capture.carrier_hz) == (rate_hz, carrier_hz)
    np.testing.assert_array_equal(whole(capture), SAMPLES)


@pytest.mark.parametrize(
    "text",
    [
        meta({"core:datatype": "CI16", "core:sample_rate": "1e6", "core:version": None}, captures={}),
        meta({"core:offset": 1000}, [{"core:sample_start": 1000, "core:datetime": 5}])
        .decode()
        .encode("utf-16"),
        b'{"Global": {"datatype": "sc16", "hw": "C:\\dir", // by hand\n "Core:Sample_Rate": 1000000,},}',
        meta({"core:sample_rate": None}, [{"core:sample_rate": 1e6}], annotations=None),
    ],
    ids=range(4),
)
def test_imperfect_sigmf_metadata_is_read(opened, tmp_path, text):
    (tmp_path / "x.sigmf-meta").write_bytes(text)
    capture = opened("x.sigmf-data", INT16.tobytes())
    np.testing.assert_array_equal(whole(capture), SAMPLES)
    assert (capture.sample_rate_hz, capture.warnings) == (1e6, [])


def test_sigmf_headers_between_captures_are_skipped(opened, tmp_path):
    (tmp_path / "x.dat").write_bytes(
        b"abc" + INT16[:70].tobytes() + b"defgh" + INT16[70:].tobytes() + b"tail"
    )
    captures = [
        {"core:sample_start": 0, "core:header_bytes": 3},
        {"core:sample_start": 70, "core:header_bytes": 5},
    ]
    capture = opened("x.sigmf-meta", meta({"core:dataset": "x.dat", "core:trailing_bytes": 4}, captures))
    np.testing.assert_array_equal(whole(capture), SAMPLES)


@pytest.mark.parametrize(
    "save",
    [
        npy,
        lambda a: npy(a.T.copy()),
        lambda a: mat(x=a),
        lambda a: mat(True, x=a.T),
        lambda a: mat73(x=a),
        lambda a: mat73(x=a.T),
    ],
)
def test_one_channel_of_several(opened, save):
    data = save(np.stack([SAMPLES, 2 * SAMPLES, 3 * SAMPLES]))
    np.testing.assert_array_equal(whole(opened("x", data, None, 1e6, channel=2)), 3 * SAMPLES)
    (warning,) = opened("x", data, None, 1e6).warnings
    assert warning.code == "first-channel-only"
    assert "3 channels" in warning


def test_a_file_that_matlab_itself_wrote_as_hdf5(system_tool):
    path = Path(scipy.io.matlab.__file__).parent / "tests" / "data" / "testhdf5_7.4_GLNX86.mat"
    system_tool.require(path.exists(), "SciPy's test data is not installed")
    [variable] = open_arrays(path, "mat73")
    with variable.real.open() as stream:
        np.testing.assert_allclose(np.frombuffer(stream.read(72)), np.arange(9) * np.pi / 4)
    with pytest.raises(InputError, match="is not IQ"):
        open_capture(path)


def test_a_matlab_baseband_file_with_its_format_given_ends_in_its_samples(opened):
    capture = opened("x.bb", b"BasebandVer1.0.0".ljust(61) + INT16.tobytes(), "cs16", 1e6)
    np.testing.assert_array_equal(whole(capture)[-200:], SAMPLES)
    assert capture.warnings[0].code == "baseband-header-read"


def test_the_users_flags_win_and_say_so(opened, tmp_path):
    (tmp_path / "x.sigmf-meta").write_bytes(meta())
    capture = opened("x.sigmf-data", FILES["x.cf32"], "cf32", 2e6)
    np.testing.assert_array_equal(whole(capture), SAMPLES)
    assert capture.sample_rate_hz == 2e6
    assert [warning.code for warning in capture.warnings[:2]] == [
        "format-overridden",
        "sample-rate-overridden",
    ]
    warning = opened("y.cs8", b"ab", default_rate_hz=3e6).warnings[0]
    assert warning.code == "sample-rate-assumed"
    assert "3000000" in warning


def tar_header(kind, size):
    info = tarfile.TarInfo("x")
    info.type, info.size = kind, size
    return info.tobuf(tarfile.GNU_FORMAT)


REFUSALS = {
    "x.bin": (INT16.tobytes(), r"which sample format is it\?.*--format"),
    "x.sigmf-data": (INT16.tobytes(), r"sigmf-meta is missing.*--format"),
    "x.cs16": (INT16.tobytes(), r"at what rate.*--sample-rate"),
    "run_2_5MSps.cs16": (INT16.tobytes(), "at what rate"),
    "empty.cs16": (b"", "is empty"),
    "x.f32": (bytes(8), "real samples"),
    "x.sigmf-meta": (meta(), "samples are missing"),
    "audio.sigmf": (tar(PAIR | {"a/x.sigmf-meta": meta({"core:datatype": "ri16_le"})}), "is not IQ"),
    "link.sigmf": (tar(PAIR | {"a/x.sigmf-data": "../link.sigmf"}), "samples are missing"),
    "huge.sigmf": (tar_header(tarfile.GNUTYPE_LONGNAME, 2**40), "impossible values"),
    "chain.sigmf": (tar_header(tarfile.GNUTYPE_LONGNAME, 0) * 2000, "impossible values"),
    "deep.sigmf-meta": (b"[" * 99_999, "nested too deeply"),
    "mono.wav": (scipy_wav(INT16[:, 0]), "is not IQ"),
    "real.npy": (npy(PAIRS[:, 0]), "is not IQ"),
    "objects.npy": (npy(np.array([{}])), "pickled"),
    "two.mat": (mat(rx=SAMPLES, tx=SAMPLES), "which of 'rx', 'tx'"),
    "new.mat": (FILES["row-7.3.mat"][:-100], "damaged or truncated"),
    "link.mat": (mat73(rx=h5py.ExternalLink("other.mat", "rx")), "is not IQ"),
    "x.bb": (b"BasebandVer1.0.0" + bytes(99), "MATLAB baseband.*BasebandFileReader.*--format"),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_an_unclear_or_wrong_file_gets_a_question_or_the_cause(opened, name):
    data, message = REFUSALS[name]
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        opened(name, data)


def test_names_in_an_archive_or_metadata_lead_nowhere_else(opened, tmp_path):
    (tmp_path / "in").mkdir()
    capture = opened("in/x.sigmf", tar({f"../{name}": data for name, data in PAIR.items()}))
    np.testing.assert_array_equal(whole(capture), SAMPLES)
    assert {path.name for path in tmp_path.rglob("*")} == {"in", "x.sigmf"}
    (tmp_path / "outside").write_bytes(INT16.tobytes())
    with pytest.raises(InputError, match="samples are missing"):
        opened("in/y.sigmf-meta", meta({"core:dataset": "../outside"}))


CUT = {
    "x.cs16": (INT16.tobytes()[:-2], 199),
    "x.wav": (FILES["int16.wav"][:-41], 189),
    "x.npy": (FILES["vector.npy"][:-17], 198),
    "x.mat": (mat(x=SAMPLES)[:-9], 198),
    "x.dat": (FILES["meta-sink.dat"][:-9], 198),
    "x.sigmf": (FILES["x.sigmf"][: 3 * 512 + 400], 100),
    "x.sigmf.gz": (
        tar(PAIR | {"a/x.sigmf-meta": meta(annotations=[{"core:sample_count": 300}])}, "w:gz"),
        200,
    ),
}


@pytest.mark.parametrize("name", CUT)
def test_a_truncated_file_gives_its_whole_samples_and_a_warning(opened, name):
    data, n_samples = CUT[name]
    capture = opened(name, data, sample_rate_hz=1e6)
    np.testing.assert_array_equal(whole(capture), SAMPLES[:n_samples])
    assert capture.warnings[0].code in ("truncated-file", "truncated-archive")


@pytest.mark.parametrize("size", [0, 40])
def test_a_wav_whose_length_was_never_filled_in(opened, size):
    capture = opened("x.wav", wav(INT16.tobytes(), size=size))
    np.testing.assert_array_equal(whole(capture), SAMPLES)
    assert capture.warnings[0].code == "wav-length-wrong"


@pytest.mark.filterwarnings("error")
def test_spoilt_samples_become_zero_and_are_counted(opened):
    spoilt, expected = SAMPLES.copy(), SAMPLES.copy()
    spoilt[[3, 50, 199]], expected[[3, 50, 199]] = [np.nan, complex(1, -np.inf), 1e300], 0
    capture = opened("x.cf64", spoilt.tobytes(), None, 1e6)
    for samples in (whole(capture), whole(capture)):
        np.testing.assert_array_equal(samples, expected)
    assert capture.warnings[0].code == "invalid-samples"
    assert capture.warnings[0].startswith("3 samples")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "dtype", "low", "high", "step", "words"),
    [
        ("x.cs8", "i1", -128, 127, 1, "8-bit"),
        ("x.cu8", "u1", 0, 255, 1, "8-bit"),
        ("x.cs16", "<i2", -2048, 2047, 1, "12-bit"),
        ("x.cs16", "<i2", -32768, 32752, 16, "16-bit"),
        ("x.cf32", "<f4", -1, 1, 2**-20, "clipped;"),
        ("x.cf32", "<f4", -0.3, 0.3, 2**-20, "clipped;"),
    ],
)
def test_clipping_is_found_at_any_full_scale(opened, name, dtype, low, high, step, words):
    noise = np.random.default_rng(2).standard_normal((150_000, 2))

    def recorded(rms):
        values = np.clip(
            np.rint(((high + low) / 2 + noise * rms * (high - low) / 2) / step) * step, low, high
        )
        capture = opened(name, values.astype(dtype).tobytes(), None, 1e6)
        list(capture.blocks(2**20))
        return capture, np.count_nonzero(((values == low) | (values == high)).any(axis=1))

    for quiet in (0.005, 0.05, 0.2):
        assert recorded(quiet)[0].warnings == []
    capture, truth = recorded(0.45)
    assert float(capture.warnings[0].split()[0]) == pytest.approx(100 * truth / capture.n_samples, rel=0.05)
    assert words in capture.warnings[0]


@pytest.mark.parametrize("period", [4, 16, 256])
def test_a_clean_tone_is_not_taken_for_clipping(opened, period):
    tone = 0.7 * np.exp(2j * np.pi * np.arange(50_000) / period)
    capture = opened("x.cf64", tone.tobytes(), None, 1e6)
    list(capture.blocks(2**20))
    assert capture.warnings == []


@pytest.mark.parametrize(("amplitude", "is_clipped"), [(113, False), (127, False), (140, True), (300, True)])
def test_an_8_bit_tone_is_clipped_only_beyond_the_limit(opened, amplitude, is_clipped):
    tone = amplitude * np.exp(2j * np.pi * 77.31 / 256 * np.arange(5_000))
    capture = opened("x.cs8", np.rint(tone.view(float)).clip(-128, 127).astype("i1").tobytes(), None, 1e6)
    list(capture.blocks(2**20))
    codes = [warning.code for warning in capture.warnings if warning.code != "format-unlikely"]
    assert codes == (["clipped-capture"] if is_clipped else [])


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak resident size from /proc")
def test_a_long_capture_streams_in_little_memory(tmp_path):
    (tmp_path / "x.cf32").touch()
    os.truncate(tmp_path / "x.cf32", 2**28)  # sparse, so it takes no disk
    program = """if True:
        import sys
        from swipt_phy.iq import open_capture
        for block in open_capture(sys.argv[1], None, 20e6).blocks(2**18):
            print(len(block), open("/proc/self/status").read().split("VmHWM:")[1].split()[0])"""
    output = subprocess.check_output([sys.executable, "-c", program, tmp_path / "x.cf32"])
    sizes, peaks_kb = np.array(output.split(), int).reshape(-1, 2).T
    assert sizes.sum() == 2**25
    assert peaks_kb[-1] < 150_000
    assert peaks_kb[-1] - peaks_kb[8] < 5_000  # 2 % of the file
