"""Files that GNU Radio's File Meta Sink wrote."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

from swipt_phy.base.errors import InputError
from swipt_phy.iq import open_capture
from tests.iq.files import PAIRS, SAMPLES, meta_sink

both_ways = pytest.mark.parametrize("ending", ["inline.dat", "detached.dat", "detached.dat.hdr"])


@pytest.fixture(scope="module")
def folder(tmp_path_factory, system_tool):
    python = system_tool("/usr/bin/python3")
    probe = subprocess.run([python, "-c", "import gnuradio"], capture_output=True)
    system_tool.require(probe.returncode == 0, "GNU Radio is not installed")
    folder = tmp_path_factory.mktemp("gnuradio")
    np.save(folder / "samples.npy", SAMPLES)
    subprocess.run([python, Path(__file__).with_name("gnuradio_sink.py"), folder], check=True, timeout=120)
    return folder


@pytest.mark.slow
@both_ways
@pytest.mark.parametrize(
    ("name", "format", "n_samples", "code"),
    [
        ("plain", None, 200, None),
        ("tagged", None, 200, None),
        ("shorts", None, 200, None),
        ("real", "cs16", 200, None),
        ("dropped", None, 200, "dropped-samples"),
        ("retuned", None, 200, "retuned"),
        ("faster", None, 120, "segment-format-changes"),
        ("one-late-tag", None, 200, None),
        ("decimated", None, 200, None),
        ("interpolated", None, 200, None),
        ("decimated-stamped", None, 200, "sample-rate-from-time-stamps"),
        ("decimated-late", None, 200, None),
    ],
)
def test_segments_join_into_the_samples(folder, ending, name, format, n_samples, code):
    capture = open_capture(folder / f"{name}-{ending}", format)
    np.testing.assert_array_equal(next(capture.blocks(999)), SAMPLES[:n_samples])
    assert (capture.sample_rate_hz, capture.carrier_hz) == (2e6, 5.8e9)
    assert [warning.code for warning in capture.warnings] == ([code] if code else [])
    figure = {"faster": "120 samples", "decimated-stamped": "0.5 times"}.get(name, "")
    assert all(figure in warning for warning in capture.warnings)


@both_ways
def test_real_items_get_a_question(folder, ending):
    with pytest.raises(InputError, match=r"is it IQ\?.*--format"):
        open_capture(folder / f"real-{ending}")


def test_one_segment_cannot_show_a_relative_rate(tmp_path, folder):
    (tmp_path / "x").write_bytes(meta_sink(PAIRS))
    assert open_capture(tmp_path / "x").no_signal_hints[0].code == "sample-rate-unconfirmed"
    assert not open_capture(folder / "plain-inline.dat").no_signal_hints


def test_a_killed_flowgraph_leaves_the_last_length_at_zero(tmp_path):
    (tmp_path / "x").write_bytes(meta_sink(PAIRS[:50], PAIRS[:0]) + PAIRS[50:].astype("<f4").tobytes())
    np.testing.assert_array_equal(next(open_capture(tmp_path / "x").blocks(999)), SAMPLES)


def test_a_damaged_header_is_never_read_as_samples(tmp_path):
    (tmp_path / "x").write_bytes(meta_sink(PAIRS[:50]) + meta_sink(PAIRS[50:])[3:])
    capture = open_capture(tmp_path / "x")
    assert capture.n_samples == 50
    assert capture.warnings[0].code == "segment-header-damaged"
