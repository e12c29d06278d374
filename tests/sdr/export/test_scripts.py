"""The saved scripts, run by a shell. No vendor's tool is on its PATH: only stand-ins that log their words."""

import shlex
import subprocess

import numpy as np
import pytest
from typer.testing import CliRunner

from swipt_phy import InputError, export, receive
from swipt_phy.cli.app import app
from swipt_phy.radios import capture_commands, load_radio, play_commands
from tests.radios.test_radio import TOOLS
from tests.sdr.bench import played, random_bytes, short

LOW_BAND = {"channel__carrier_hz": 2.4e9, "base_station__aperture_m2": 4}
LATER_LIME = "--txgain --rxgain --timestamp"


@pytest.fixture
def run(tmp_path, system_tool):
    tools = tmp_path / "bin"
    tools.mkdir()
    for name in ("cat", "cp", "mktemp", "rm"):
        (tools / name).symlink_to(system_tool(name))

    def run(script, helps="", does=None, status=0):
        """Return each call's words. `helps` answers --help, and `does` holds what each tool does."""
        log = tmp_path / "log"
        log.write_text("")
        for name in [*TOOLS.split(), "swipt"]:
            (tools / name).write_text(
                f'#!/bin/sh\n[ "$1" = --help ] && echo "{helps}" && exit\n'
                f'{{ printf "%s\\t" {name} "$@"; echo; }} >> "$LOG"\n{(does or {}).get(name, "")}'
            )
            (tools / name).chmod(0o755)
        env = {"PATH": str(tools), "LOG": str(log)}
        done = subprocess.run([system_tool("sh"), script], env=env, cwd=tmp_path, timeout=60)
        assert done.returncode == status
        return [line.split("\t")[:-1] for line in log.read_text().splitlines()]

    return run


def value(words, flag):
    return words[words.index(flag) + 1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("radio", "flag", "given", "passed"),
    [
        ("hackrf", "-d", "a1", "a1"),
        ("limesdr", "-d", "Lime $(USB) 1", "Lime $(USB) 1"),
        ("bladerf2", "-d", "a1", "*:serial=a1"),
        ("usrp-b210", "--args", "a1", "serial=a1"),
        ("usrp-x310", "--args", "192.168.40.1", "addr=192.168.40.1"),
        ("pluto", "-u", "usb:1.2.1", "usb:1.2.1"),
    ],
)
def test_every_call_names_its_own_device(tmp_path, run, radio, flag, given, passed):
    export(short(frames=1, **LOW_BAND), radio, tmp_path, tx_device=given, rx_device=given[:-1] + "2")
    assert {value(words, flag) for words in run("tx-play.sh", status=1)} == {passed}
    *capture, decode = run("tx-capture.sh")
    assert {value(words, flag) for words in capture} == {passed[:-1] + "2"}
    assert decode[:2] == ["swipt", "receive"]
    for job in ("play", "capture"):
        text = (tmp_path / f"tx-{job}.sh").read_text()
        assert all(note in text for note in load_radio(radio).notes)
        assert ("Two radios" in text) == (radio != "pluto")


@pytest.mark.parametrize("name", ["hackrf", "limesdr", "bladerf2"])
def test_a_profiles_own_device_is_passed(name):
    radio = load_radio(name).model_copy(update={"device": "mine"})
    for make in (play_commands, capture_commands):
        assert "-d mine" in make(radio, "f", carrier_hz=1e9, sample_rate_hz=20e6, n_samples=16384).script()


def test_another_kind_of_radio_captures_and_its_script_decodes_twice(tmp_path, run):
    payload = random_bytes(500)
    (tmp_path / "in").write_bytes(payload)
    words = ["export", "single-downlink-variable", "--set", "run.symbols=100", "--set", "rate.max_qam=64"]
    words += ["--radio", "pluto", "--rx-radio", "hackrf", "--rx-device", "b2", "--tx-device", "192.168.3.1"]
    assert CliRunner().invoke(app, [*words, f"--payload={tmp_path}/in", f"--out={tmp_path}"]).exit_code == 0
    assert value(run("tx-play.sh", status=1)[-1], "-u") == "ip:192.168.3.1"
    capture, decode = run("tx-capture.sh")
    assert capture[:3] == ["hackrf_transfer", "-d", "b2"]
    assert "-5 dBm" in (tmp_path / "tx-capture.sh").read_text()
    np.rint(np.fromfile(tmp_path / "tx.sigmf-data", "<i2") / 256).astype("i1").tofile(value(capture, "-r"))
    assert [CliRunner().invoke(app, decode[1:]).exit_code for _ in range(2)] == [0, 0]
    assert (tmp_path / "rx-payload.bin").read_bytes() == payload


def test_each_recording_of_an_uplink_can_have_its_own_radio(tmp_path, run):
    scenario = short("single-uplink-fixed", frames=1)
    result = export(scenario, "hackrf", tmp_path, tx_device=["a", "b"], rx_device="c")
    assert [value(run(f"{name}-play.sh", status=1)[0], "-d") for name in ("tx", "mobile0")] == ["a", "b"]
    assert "--tx-device" not in " ".join(result.notes)
    assert "a radio each" in " ".join(export(scenario, "hackrf", tmp_path, force=True).notes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"tx_device": ["a", "b"]}, "--tx-device: is given 2 times"),
        ({"tx_device": "a\nb"}, "--tx-device: must be a serial number"),
        ({"rx_device": "-R"}, "--rx-device: must be a serial number"),
        ({"rx_device": ""}, "--rx-device: must be a serial number"),
        ({"rx_radio": "pluto", "rx_device": "104473"}, "--rx-device: libiio takes an IP address or a URI"),
        ({"rx_radio": "hakrf"}, "--rx-radio: unknown name.*hackrf"),
        ({"rx_radio": "limesdr"}, "--rx-radio: .*limesdr tunes"),
    ],
)
def test_a_bench_that_cannot_be_is_refused(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        export(short(frames=1), "hackrf", tmp_path / "out", **arguments)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("radio", "overrides", "arguments", "warning"),
    [
        ("usrp-b210", {}, {}, ("slow-bus", "USB 2 carries about 13.3 MS/s")),
        ("usrp-b210", {"waveform__sample_rate_hz": 10e6}, {}, None),
        ("usrp-x310", {}, {}, None),
        ("usrp-x310", {}, {"antennas": 2}, ("slow-bus", "1 GbE carries about 25 MS/s, and this needs 40")),
        ("generic", {"waveform__sample_rate_hz": 50e6}, {"rx_radio": "usrp-x310"}, ("slow-bus", "1 GbE")),
        ("hackrf", {}, {"tx_device": "a", "rx_device": "a"}, ("one-radio-for-both", "--rx-device")),
        ("pluto", {}, {"tx_device": "ip:a", "rx_device": "ip:a"}, None),
        ("pluto", {}, {"rx_radio": "hackrf"}, ("mcs-above-adc-ceiling", "8-bit ADC of hackrf")),
        ("pluto", {"rate__max_qam": 256}, {"rx_radio": "hackrf"}, None),
        ("pluto", {"frames": 139}, {}, ("libiio-buffer-limit", "0.22")),
    ],
)
def test_what_will_not_work_on_the_bench_gets_a_warning(tmp_path, radio, overrides, arguments, warning):
    payload = None if "frames" not in overrides else b"short"
    result = export(short(**{"frames": 1} | overrides), radio, tmp_path, payload=payload, **arguments)
    if warning is None:
        assert not result.warnings
        return
    code, figure = warning
    [line] = result.warnings
    assert line.code == code
    assert figure in line


def test_a_hackrfs_level_is_its_peak_less_unused_gain_and_back_off(tmp_path):
    [recording] = export(short(frames=1), "hackrf", tmp_path).recordings
    words = shlex.split(recording.play.lines[0])
    unused_db = 47 - int(value(words, "-x")) + 11 * (1 - int(value(words, "-a")))
    high_dbm = 10 * np.log10(np.mean(np.abs(played(recording) * 128 / 127) ** 2)) - unused_db
    text = (tmp_path / "tx-play.sh").read_text()
    assert f"{high_dbm - 10:.0f} to {high_dbm:.0f} dBm" in text
    assert f"loses 48 dB, which leaves an SNR of at most {high_dbm - 47.7 + 101:.0f} dB" in text


@pytest.mark.parametrize(
    ("n_samples", "length"), [(2**28 - 1, "--nsamps 268435455"), (2**28, "--duration 15")]
)
def test_a_long_usrp_capture_is_timed_and_not_counted(n_samples, length):
    tuning = {"carrier_hz": 1e9, "sample_rate_hz": 20e6, "n_samples": n_samples}
    assert capture_commands(load_radio("usrp-b210"), "f", **tuning).lines[0].endswith(f"RX2 {length}")


@pytest.mark.slow
def test_lime_files_fill_whole_batches_and_still_loop(tmp_path):
    payload = random_bytes(3000)
    scenario = short("single-uplink-fixed", frames=1, **LOW_BAND)
    tones, mobile = export(scenario, "limesdr", tmp_path, payload=payload).recordings
    assert [part.data_path.stat().st_size % (4 * 16384) for part in (tones, mobile)] == [0, 0]
    assert tones.samples % tones.loop_samples == 0
    assert mobile.samples == played(mobile).size < mobile.loop_samples + 16384
    np.tile(played(mobile), 3)[9999:-9999].tofile(tmp_path / "rx.cf32")
    received = receive(tmp_path / "rx.cf32", mobile.meta_path, sample_rate_hz=20e6)
    assert (received.payload, received.warnings, received.frames) == (payload, (), 3 * mobile.frames - 2)


@pytest.fixture
def lime_play(tmp_path):
    (tmp_path / "it's").write_bytes(random_bytes(4 * 16384))
    commands = play_commands(
        load_radio("limesdr"), "it's", carrier_hz=1e9, sample_rate_hz=1e5, n_samples=16384
    )
    (tmp_path / "play.sh").write_text("set -e\n" + commands.script())
    return "play.sh"


def test_lime_of_2024_loops_by_itself_and_takes_no_gain(run, lime_play):
    setup, play = run(lime_play, status=1)
    assert setup[-2:] == ["--txlpf", "5000000"]
    assert play == ["limeTRX", "--input", "it's", "--looptx"]


@pytest.mark.slow
@pytest.mark.parametrize(("ending", "status"), [("exit 3", 3), ("kill -TERM $PPID", 130)])
def test_a_later_lime_is_restarted_on_a_long_file_which_is_removed(tmp_path, run, lime_play, ending, status):
    does = f'if [ -e heard ]; then {ending}; else cp "$2" heard; fi'
    setup, first, second = run(lime_play, LATER_LIME, {"limeTRX": does}, status)
    assert (setup[-1], first) == ("--txgain=40", second)
    assert "--looptx" not in first
    assert (tmp_path / "heard").read_bytes() == random_bytes(4 * 16384) * 62
    assert int(value(first, "--samplesCount")) == 62 * 16384
    assert not (tmp_path / value(first, "--input")).exists()


def test_a_later_limes_capture_is_found_under_the_name_that_it_adds(tmp_path, run):
    export(short(frames=2, **LOW_BAND), "limesdr", tmp_path, payload=b"hello")
    (tmp_path / "rx.cs16").write_bytes(bytes(400))
    does = 'cp tx.sigmf-data "$2.sigmf-data"; cp tx.sigmf-meta "$2.sigmf-meta"'
    setup, _, decode = run("tx-capture.sh", LATER_LIME, {"limeTRX": does})
    assert setup[-1] == "--rxgain=30"
    assert CliRunner().invoke(app, decode[1:]).exit_code == 0
    assert (tmp_path / "rx-payload.bin").read_bytes() == b"hello"


def test_a_bladerf_that_fails_with_status_0_leaves_no_earlier_capture_to_decode(tmp_path, run):
    [sent] = export(short(frames=2), "bladerf2", tmp_path).recordings
    (tmp_path / "rx.cs16").write_bytes(sent.data_path.read_bytes())
    _, decode = run("tx-capture.sh")
    with pytest.raises(InputError, match="no such file"):
        CliRunner().invoke(app, decode[1:], catch_exceptions=False)


@pytest.mark.slow
@pytest.mark.parametrize("radio", ["hackrf", "usrp-b210", "bladerf2", "pluto", "limesdr"])
def test_a_player_that_fails_with_status_0_fails_its_script(tmp_path, run, capfd, radio):
    export(short(frames=1, **LOW_BAND), radio, tmp_path)
    run("tx-play.sh", does=dict.fromkeys(TOOLS.split(), "echo No devices; exit 0"), status=1)
    assert "nothing is playing" in capfd.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("job", ["play", "capture"])
def test_a_bladerf_finds_its_file_in_any_folder_without_a_descriptor(tmp_path, run, job):
    folder = tmp_path / "C:\\Users\\José O'Neil; $HOME"
    export(short(frames=1), "bladerf2", folder)
    tool, *_ = run(folder / f"tx-{job}.sh", does={"bladeRF-cli": ": > was-here"}, status=int(job == "play"))
    assert f"file={'tx.sigmf-data' if job == 'play' else 'rx.cs16'} " in "\n".join(tool)
    assert (folder / "was-here").exists()


@pytest.mark.parametrize("folder", [r"C:\Users\José", r"D:\out", r"\\server\share\out"])
def test_a_windows_path_is_split_as_windows_does(folder):
    tuning = {"carrier_hz": 1e9, "sample_rate_hz": 20e6, "n_samples": 16384}
    line, _ = play_commands(load_radio("bladerf2"), folder + r"\tx.sigmf-data", **tuning).lines
    assert shlex.split(line)[2] == folder
    assert "file=tx.sigmf-data " in line


@pytest.mark.parametrize("make", [play_commands, capture_commands])
@pytest.mark.parametrize("buffer_s", [0.01, 2.6, 8])
def test_a_pluto_is_given_time_for_its_buffer(make, buffer_s):
    """libiio lets the radio wait for half of -T, in milliseconds."""
    tuning = {"carrier_hz": 1e9, "sample_rate_hz": 2.09e6, "n_samples": round(2.09e6 * buffer_s)}
    words = shlex.split(make(load_radio("pluto"), "f", **tuning).lines[-2 if make is play_commands else -1])
    assert int(value(words, "-T")) / 2e3 == pytest.approx(buffer_s + 2.5, abs=0.01)
    assert words.index("-T") < words.index("voltage0") - 1  # options go before the device's name
