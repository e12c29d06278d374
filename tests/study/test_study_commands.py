"""`swipt sweep` and `swipt paper`, as a user calls them."""

import csv
import json
import signal
import subprocess
import sys
import time

import pytest

from swipt_phy.cli.app import main
from swipt_phy.study.paper import reproduction, strata
from swipt_phy.study.sweep.axis import parse_axis
from swipt_phy.study.sweep.sweeping import sweep

OVER = "mobile.circuit_power_dbm=10:20:5"


def exit_status(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code


@pytest.mark.slow
def test_a_grid_survives_ctrl_c_and_a_kill(tmp_path, capsys):
    arguments = ["sweep", "multi-downlink-fixed", "--over", OVER, "--over", "coding=fixed,variable"]
    arguments += ["--policies", "equal", "--draws", "200000", "--out", str(tmp_path)]
    journal = tmp_path / "progress.jsonl"
    # A test runner in the background would pass on an ignored SIGINT.
    start = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    command = [sys.executable, "-c", start + "from swipt_phy.cli.app import main; main()", *arguments]

    def saved():
        return journal.read_bytes().count(b"\n") if journal.exists() else 0

    for stop, status in ((signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)):
        wanted = saved() + 2
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            while saved() < wanted and process.poll() is None:
                time.sleep(0.002)
            process.send_signal(stop)
            assert "Traceback" not in process.stderr.read()
        assert process.returncode == status
        assert not (tmp_path / "results.csv").exists()

    assert exit_status(*arguments, "--workers", 2, "--json") == 0
    grid = dict([parse_axis(OVER), ("coding", ["fixed", "variable"])])
    expected = sweep("multi-downlink-fixed", grid, policies=["equal"], draws=200_000)
    assert json.loads(capsys.readouterr().out) == expected.to_dict()
    assert (tmp_path / "results.csv").read_text() == expected.to_csv()
    assert (tmp_path / "results.png").read_bytes().startswith(b"\x89PNG")
    assert exit_status(*arguments, "--seed", 1) == 2


@pytest.mark.slow
@pytest.mark.parametrize("level", ["analytic", "waveform"])
def test_a_sweeps_table_fits_the_terminal(tmp_path, capsys, level):
    options = ["--policies", "paper,optimal,equal,td-ipt", "--draws", 2, "--set", "run.symbols=20"]
    assert (
        exit_status(
            "sweep", "single-downlink-variable", "--over", OVER, "--level", level, *options, "--out", tmp_path
        )
        == 0
    )
    lines = capsys.readouterr().out.splitlines()
    outage_lines = 3 + 12
    assert len(lines) == 6 + (3 if level == "analytic" else 12) + outage_lines
    assert max(map(len, lines)) <= 80


@pytest.mark.slow
def test_a_waterfall_needs_only_the_half_of_its_mcs_that_is_not_swept(tmp_path, capsys):
    over = ["--over", "rate.qam=4,256", "--over", "channel.noise_dbm=-30,0"]
    options = ["--set", "rate.code_rate=5/6", "--set", "run.symbols=20", "--level", "waveform", "--draws", 2]
    assert exit_status("sweep", "single-downlink-variable", *over, *options, "--out", tmp_path) == 0
    assert "BLER" in capsys.readouterr().out
    *clean, noisy = csv.DictReader((tmp_path / "results.csv").read_text().splitlines())
    assert (clean[0]["block_error_rate"], noisy["block_error_rate"]) == ("0.0", "1.0")


@pytest.mark.slow
def test_paper_draws_ten_panels_and_judges_the_claims(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(reproduction, "POINTS_PER_CURVE", 1)
    monkeypatch.setattr(strata, "STRATA", 1)
    assert exit_status("paper", "--out", tmp_path, "--draws", 1000, "--workers", 1) == 0
    assert "40 of 40 waveform runs agree" in capsys.readouterr().out

    def rows(name):
        return list(csv.DictReader((tmp_path / name).read_text().splitlines()))

    for name in ("curves.csv", "measured.csv"):
        assert len({(row["panel"], row["policy"]) for row in rows(name)}) == 10 * 4
    refuted = [row["stated"] for row in rows("claims.csv") if row["holds"] == "no"]
    for words, stated in zip(("8 dB", "fixed-rate uplink", "Proposition 1"), refuted, strict=True):
        assert words in stated
    for name in ("downlink", "uplink", "uplink-near"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    assert exit_status("paper", "--out", tmp_path) == 2
    assert "--force" in capsys.readouterr().err
