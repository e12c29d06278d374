import json
import os
import py_compile
import subprocess
import sys
from pathlib import Path

import pytest

from swipt_phy import PRESETS

SHORT = ("--set", "run.symbols=100")


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_validate_gives_eight_results_with_the_promised_fields(swipt):
    status, out, _ = swipt("validate", "--json", *SHORT)
    results = strict_json(out)
    assert status == 0
    assert ["-".join(r["scenario"][key] for key in ("users", "link", "coding")) for r in results] == list(
        PRESETS
    )
    promised = {
        "top": "format scenario spectral_efficiency verdict failures samples goodput throughput_bps",
        "subchannels": "mobile downlink_gain uplink_gain downlink_power_w uplink_power_w predicted_snr_db "
        "measured_snr_db tolerance_db qam code_rate bits bit_errors blocks block_errors goodput",
        "mobiles": "active split_ratio predicted_harvest_w rf_input_w measured_harvest_w neglected_harvest_w",
    }
    for result in results:
        for place, names in promised.items():
            assert set(names.split()) <= set(result if place == "top" else result[place][0])


def test_a_failed_check_exits_1_and_says_by_how_much(swipt):
    status, out, _ = swipt("run", "single-uplink-fixed", "--set", "impairments.excess_loss_db=3", *SHORT)
    assert (status, out[:4]) == (1, "FAIL")
    assert "dB below the predicted 7.00 dB" in " ".join(out.split())


def test_an_infeasible_scenario_is_a_result(swipt):
    status, out, _ = swipt("run", PRESETS[0], "--set", "mobile.circuit_power_dbm=30", *SHORT)
    assert status == 0
    assert "W more" in " ".join(out.split())


@pytest.mark.parametrize("preset", ["multi-downlink-variable", "multi-uplink-variable"])
@pytest.mark.parametrize("command", ["allocate", "run"])
def test_tables_fit_80_columns_without_colour(swipt, command, preset):
    _, out, _ = swipt(command, preset, *SHORT)
    assert 40 < max(map(len, out.splitlines())) <= 80
    assert "\x1b" not in out


def test_init_writes_what_allocate_reads(swipt, tmp_path):
    path = tmp_path / "my.toml"
    assert swipt("init", "multi-uplink-fixed", "--out", path)[0] == 0
    assert path.read_text(encoding="utf-8") == swipt("init", "multi-uplink-fixed")[1]
    from_file, from_preset = (
        swipt("allocate", source, "--json")[1] for source in (path, "multi-uplink-fixed")
    )
    assert strict_json(from_file) == strict_json(from_preset)
    assert swipt("init", "--out", path)[0] == 2


def test_list_names_everything(swipt):
    out, names = swipt("list")[1], strict_json(swipt("list", "--json")[1])
    assert all(name in out for kind in ("presets", "waveforms", "radios") for name in names[kind])
    assert {"hackrf", "generic"} < set(names["radios"])


@pytest.mark.parametrize(
    ("arguments", "key"),
    [
        (["single-downlink"], "single-downlink-fixed"),
        ([PRESETS[0], "--set", "seed"], "--set"),
        ([PRESETS[0], "--set", "chanel.noise_dbm=3"], "channel"),
        ([PRESETS[0], "--set", "channel.noise_dbm=nan"], "channel.noise_dbm"),
        ([PRESETS[0], "--set", "channel.subchannels=500"], "channel.subchannels"),
        ([PRESETS[0], "--seed", "-1"], "seed"),
        ([PRESETS[0], "--workers", "0"], "workers"),
    ],
)
def test_bad_input_exits_2_with_one_line(swipt, arguments, key):
    swipt("allocate", PRESETS[0])  # so that no notice of compiling joins the line
    status, out, err = swipt("run", *arguments, "--json")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert key in err


@pytest.mark.parametrize("kind", [EOFError, ZeroDivisionError])
def test_a_fault_of_ours_is_shown_and_is_not_taken_for_a_failed_check(swipt, monkeypatch, tmp_path, kind):
    def fail(*_, **__):
        raise kind("the cause")

    monkeypatch.setattr("swipt_phy.study.paper.reproduction.reproduce_paper", fail)
    status, out, err = swipt("paper", "--out", tmp_path / "figures")
    assert (status, out) == (3, "")
    assert f"{kind.__name__}: the cause" in err


def test_bytecode_that_is_cut_short_is_named(swipt, monkeypatch, tmp_path):
    (tmp_path / "cut_short.py").write_text("answer = 42")
    bytecode = Path(py_compile.compile(tmp_path / "cut_short.py"))
    bytecode.write_bytes(bytecode.read_bytes()[:-20])
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(
        "swipt_phy.study.paper.reproduction.reproduce_paper", lambda **_: __import__("cut_short")
    )
    status, _, err = swipt("paper", "--out", tmp_path / "figures")
    assert status == 3
    assert "delete the __pycache__" in err


def test_help_loads_nothing_heavy():
    code = "import sys, swipt_phy.cli.app; print({'numpy', 'numba', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.slow
def test_compiling_is_announced_once_on_stderr(tmp_path):
    command = [sys.executable, "-m", "swipt_phy", "allocate", "multi-uplink-fixed", "--json"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(command, env=environment, capture_output=True, text=True) for _ in range(2)
    )
    assert (first.stderr.count("Compiling"), second.stderr) == (1, "")
    assert strict_json(first.stdout) == strict_json(second.stdout)


def process(*arguments, stdout):
    command = [sys.executable, "-m", "swipt_phy", *arguments]
    return subprocess.run(command, stdout=stdout, stderr=subprocess.PIPE, text=True, timeout=60, check=False)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's pipes and /dev/full")
def test_output_that_goes_nowhere_is_not_taken_for_a_failed_check():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as closed_pipe:
        for command in ("init", "list"):
            cut_off = process(command, stdout=closed_pipe)
            assert (cut_off.returncode, cut_off.stderr) == (141, "")
    with Path("/dev/full").open("w") as full_disk:
        refused = process("init", stdout=full_disk)
    assert refused.returncode == 2
    assert refused.stderr == "error: input or output failed: No space left on device\n"


def test_lack_of_memory_is_one_line(swipt, monkeypatch):
    def exhaust(*_arguments, **_options):
        raise MemoryError

    monkeypatch.setattr("swipt_phy.link.runs.run", exhaust)
    status, _, error = swipt("run", PRESETS[0])
    assert status == 2
    assert error.startswith("error: out of memory")
    assert error.count("\n") == 1


def test_a_table_a_little_too_wide_keeps_each_row_on_one_line(swipt):
    _, out, _ = swipt("run", Path(__file__).parents[2] / "examples" / "shared_bench.toml", *SHORT)
    assert "predicted  measured" in out
    assert out.count("256, 0.93") == 8
