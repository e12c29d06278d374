import os
import shlex
import subprocess

import pytest

from swipt_phy.base.errors import InputError
from swipt_phy.inputs import bundled_names
from swipt_phy.radios import Radio, capture_commands, load_radio, play_commands

SIGNAL = {"carrier_hz": 5.8e9, "sample_rate_hz": 20e6, "n_samples": 2_000_000}
TOOLS = "hackrf_transfer tx_samples_from_file rx_samples_to_file bladeRF-cli"
TOOLS += " iio_attr iio_writedev iio_readdev limeConfig limeTRX"


def test_every_profile_plays_the_default_waveform():
    names = bundled_names("hw_configs")
    assert names == ["bladerf2", "generic", "hackrf", "limesdr", "pluto", "usrp-b210", "usrp-x310"]
    for name in names:
        load_radio(name).check(2.4e9 if name == "limesdr" else 5.8e9, 20e6, 1)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("limesdr", (5.8e9, 20e6, 1), r"channel.carrier_hz: .* 3.8 GHz, not to 5.8 GHz.*converter.*hackrf"),
        ("hackrf", (5.8e9, 40e6, 1), r"2 MS/s to 20 MS/s, not 40 MS/s.*sample_rate_hz.*bladerf2"),
        ("hackrf", (5.8e9, 20e6, 2), r"--antennas: .*can: bladerf2, generic, usrp-b210, usrp-x310$"),
        ("usrp-b210", (5.8e9, 40e6, 2), r"30.72 MS/s on 2 antennas"),
        ("usrp-x310", (5.8e9, 21e6, 1), r"sample_rate_hz = 20480000"),
        ("usrp-x310", (5.8e9, 200e6 / 129, 1), r"cannot divide"),
        ("generic", (5.8e9, 20e6, 0), r"--antennas: must be at least 1"),
    ],
)
def test_a_refusal_gives_the_remedy(name, arguments, message):
    with pytest.raises(InputError, match=message):
        load_radio(name).check(*arguments)


def test_repeats_are_the_fewest_that_meet_the_length_rules():
    radio = Radio(sample_format="cs8", tx_full_scale=127, min_samples=100, length_multiple=6)
    for loop in range(1, 120):
        assert radio.repeats(loop) == next(n for n in range(1, 999) if n * loop >= 100 and n * loop % 6 == 0)
    with pytest.raises(InputError, match="shorter payload"):
        load_radio("pluto").repeats(2**24 - 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 2\nsample_format = 'cs8'\ntx_full_scale = 127", "format: must be 1"),
        ("sample_format = 'cs8'\ntx_full_scale = 128", "tx_full_scale: must be at most 127"),
        ("sample_format = 'cs16'\ntx_full_scale = 1.0", "tx_full_scale: must be the largest integer"),
        ("tool = 'bladerf'\nsample_format = 'cs16'\ntx_full_scale = 2048", "at most 2047"),
        ("tool = 'hackrf'\nsample_format = 'cf32'\ntx_full_scale = 1", "plays only cs8"),
        ("sample_format = 'cs8'", "tx_full_scale: is missing"),
    ],
)
def test_a_profile_that_would_spoil_the_signal_is_refused(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=f"mine.toml: .*{message}"):
        load_radio(tmp_path / "mine.toml")


def test_the_command_lines():
    def lines(name, make=play_commands, **changes):
        return make(load_radio(name), "f", **SIGNAL | changes).lines

    assert lines("hackrf")[0] == "hackrf_transfer -t f -f 5800000000 -s 20000000 -b 20000000 -x 20 -a 0 -R"
    assert (
        "-b 12000000 -l 16 -g 16 -a 0 -n 2000000" in lines("hackrf", capture_commands, sample_rate_hz=11e6)[0]
    )
    assert "--file f --type short --rate 20000000 --freq 5800000000" in lines("usrp-b210")[0]
    assert "master_clock_rate=184320000" in lines("usrp-x310", sample_rate_hz=30.72e6)[0]
    assert lines("pluto")[-2].endswith("-c -b 2000000 cf-ad9361-dds-core-lpc voltage0 voltage1 < f")
    assert "-b 2000000 -s 2000000" in lines("pluto", capture_commands)[-1]
    steps = shlex.split(lines("bladerf2", channels=2)[0])
    assert {"set gain tx2 30", "tx config file=f format=bin repeat=0 delay=0 channel=1,2"} < set(steps)


@pytest.mark.parametrize("name", ["usrp-b210", "usrp-x310", "limesdr"])
def test_tools_that_copy_one_stream_get_no_command_for_several(name):
    commands = play_commands(load_radio(name), "f", **SIGNAL, channels=2)
    assert commands.lines == ()
    assert "same samples on every channel" in commands.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize("file", ["-", "-R x", "a b;c#d", 'it\'s "$(touch run)" `touch run`', "é\ntouch run"])
@pytest.mark.parametrize("name", ["hackrf", "usrp-b210", "bladerf2", "pluto", "limesdr", "generic"])
def test_any_file_name_reaches_the_tool_and_nothing_else_runs(tmp_path, system_tool, name, file):
    """The tools are stand-ins that print each file they are handed; no real one is on the PATH."""
    tools, work = tmp_path / "bin", tmp_path / "work"
    tools.mkdir()
    work.mkdir()
    cat = system_tool("cat")
    stand_in = f"""#!/bin/sh
        for word; do
            case $word in -*) continue;; *file=*) set -f; set -- $word; word=${{3#file=}};; esac
            [ -f "$word" ] && {cat} "$word"
        done; {cat}"""
    for tool, text in {**dict.fromkeys(TOOLS.split(), stand_in), "touch": "#!/bin/sh\n: > run"}.items():
        (tools / tool).write_text(text)
        (tools / tool).chmod(0o755)
    (work / file).write_text("samples")
    script = play_commands(load_radio(name), file, **SIGNAL).script()
    options = {"cwd": work, "env": {"PATH": str(tools)}, "stdin": subprocess.DEVNULL, "capture_output": True}
    done = subprocess.run([system_tool("sh"), "-c", script], **options)
    assert done.returncode == (name != "generic")  # a loop must never return
    assert done.stdout == (b"" if name == "generic" else b"samples")
    assert os.listdir(work) == [file]  # noqa: PTH208
