import json
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from swipt_phy import InputError
from swipt_phy.cli.app import app
from swipt_phy.radios import load_radio
from tests.sdr.bench import FRAME


def swipt(*words):
    return CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)


@pytest.mark.slow
def test_export_then_receive(tmp_path, payload):
    (tmp_path / "in").write_bytes(payload)
    options = [
        "--radio",
        "pluto",
        "--payload",
        tmp_path / "in",
        "--set",
        "run.symbols=100",
        "--out",
        tmp_path,
    ]
    printed = swipt("export", "multi-downlink-fixed", *options).stdout
    assert all(word in printed for word in ("iio_writedev", "swipt receive", "PAPR", "back-off", "lawful"))
    assert all(len(line) <= 80 for line in printed.splitlines() if not line.startswith("  "))
    assert (
        json.loads(swipt("export", "multi-downlink-fixed", *options, "--force", "--json").stdout)["format"]
        == 1
    )

    words = ["receive", tmp_path / "tx.sigmf-data", "--reference", tmp_path / "tx.sigmf-meta"]
    result = swipt(*words, "--payload-out", tmp_path / "out", "--json")
    assert result.exit_code == 0
    assert {"frames", "cfo_hz", "clock_offset_ppm", "subchannels"} <= set(json.loads(result.stdout))
    assert (tmp_path / "out").read_bytes() == payload
    with pytest.raises(InputError, match="--force"):
        swipt(*words, "--payload-out", tmp_path / "out")
    with pytest.raises(InputError, match="named twice"):
        swipt(*words, "--payload-out", tmp_path / "tx.sigmf-meta", "--force")
    pair = ["receive", tmp_path / "tx.sigmf-meta", *words[2:]]
    with pytest.raises(InputError, match="named twice"):
        swipt(*pair, "--payload-out", tmp_path / "tx.sigmf-data", "--force")
    assert "SHA-256 matches" in swipt(*words, "--payload-out", tmp_path / "out", "--force").stdout


@pytest.mark.parametrize("victim", ["tx.sigmf-meta", "tx.sigmf-data", "rx.sigmf-meta", "rx.sigmf-data"])
def test_no_output_replaces_an_input_that_is_named_by_its_folder_or_stem(tmp_path, sent, victim):
    for stem in ("tx", "rx"):
        for path in (sent.meta_path, sent.data_path):
            shutil.copy(path, tmp_path / f"{stem}{path.suffix}")
    before = (tmp_path / victim).read_bytes()
    with pytest.raises(InputError, match="named twice"):
        swipt(
            "receive", tmp_path / "rx", "--reference", tmp_path, "--gains-out", tmp_path / victim, "--force"
        )
    assert (tmp_path / victim).read_bytes() == before


def test_no_frame_and_a_partial_payload_exit_1(tmp_path, sent):
    np.ones(FRAME, np.complex64).tofile(tmp_path / "dc.cf32")
    np.fromfile(sent.data_path, np.complex64, 2 * FRAME).tofile(tmp_path / "part.cf32")
    options = ["--reference", sent.meta_path, "--payload-out", tmp_path / "out"]
    nothing = swipt("receive", tmp_path / "dc.cf32", *options)
    assert (nothing.exit_code, "no frame" in nothing.stdout) == (1, True)
    assert not (tmp_path / "out").exists()
    part = swipt("receive", tmp_path / "part.cf32", *options)
    assert (part.exit_code, "-44999" in part.stdout) == (1, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "last_words"), [("export_receive", "arrived whole"), ("bench_sounding", "verdict: pass")]
)
def test_examples(tmp_path, monkeypatch, capsys, name, last_words):
    monkeypatch.setattr(sys, "argv", [name, str(tmp_path)])
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / f"{name}.py"), run_name="__main__")
    assert f" {last_words}" in capsys.readouterr().out.splitlines()[-1]


def test_receive_speaks_of_the_gains_file_only_if_it_writes_one(tmp_path, sent):
    words = ["receive", sent.data_path, "--reference", sent.meta_path, "--offset-hz", "-1e3"]
    printed = swipt(*words).stdout
    assert "EVM" in printed
    assert "Wrote" not in printed
    assert all(len(line) <= 80 for line in printed.splitlines())
    printed = swipt(*words, "--gains-out", tmp_path / "gains.csv").stdout
    assert f"gainsto{tmp_path / 'gains.csv'}." in "".join(printed.split())
    assert "channel.noise_dbm" in printed


@pytest.mark.parametrize("radio", ["hackrf", "usrp-b210"])
def test_a_radios_notes_are_printed_once_and_stand_in_both_scripts(radio, tmp_path):
    options = "--set", "waveform=narrow", "--set", "run.symbols=20", "--out", tmp_path
    printed = "".join(swipt("export", "single-downlink-fixed", "--radio", radio, *options).stdout.split())
    notes = load_radio(radio).notes
    assert {printed.count("".join(note.split())) for note in notes} == {1}
    assert all(notes[0] in (tmp_path / f"tx-{job}.sh").read_text("utf-8") for job in ("play", "capture"))
