"""Command lines for the vendors' tools. They are text for the user; nothing here runs them."""

import math
import ntpath
import os
import re
import shlex
from collections.abc import Callable
from dataclasses import dataclass

from swipt_phy.base.records import Record
from swipt_phy.inputs import StrPath
from swipt_phy.radios.profile import Radio

_HACKRF_FILTERS_MHZ = (1.75, 2.5, 3.5, 5, 5.5, 6, 7, 8, 9, 10, 12, 14, 15, 20, 24, 28)
_AD936X_FILTER_HZ = (200e3, 56e6)
_UHD_MOST_NSAMPS = 2**28 - 1  # a B210's stream command has 28 bits for the count
OLD_IIO_BUFFER_SAMPLES = 2**22  # libiio before 0.22 cuts -b to this
_IIO_TIMEOUT_S = 5  # libiio's own, of which it gives the radio half
_BLADERF_PLAIN = re.compile(r"[A-Za-z0-9_./+-]+")
_STOPPED = "The player has ended, so nothing is playing. If you did not stop it, see its error above."
_LIME_HIGH_BAND_HZ = 2e9
_LIME_NARROWEST_FILTER_HZ = {"tx": 5e6, "rx": 1.4001e6}
_LIME_PLAY_S = 10


@dataclass(frozen=True, kw_only=True)
class Commands(Record):
    """Lines for a POSIX shell, to run in order. Where no stock tool can do the job, only notes."""

    lines: tuple[str, ...]
    notes: tuple[str, ...]

    def script(self) -> str:
        """Return the notes as comments, then the lines."""
        comments = ("# " + "".join(c if c.isprintable() else " " for c in note) for note in self.notes)
        return "".join(f"{line}\n" for line in (*comments, *self.lines))


@dataclass(frozen=True)
class _Job:
    radio: Radio
    is_play: bool
    file: str
    carrier_hz: float
    rate_hz: float
    n_samples: int
    channels: int

    @property
    def gain_db(self) -> float:
        return self.radio.tx_gain_db if self.is_play else self.radio.rx_gain_db

    def device(self, flag: str) -> tuple[str, ...]:
        return (flag, self.radio.device) if self.radio.device else ()

    @property
    def filter_hz(self) -> int:
        return round(min(max(self.rate_hz, _AD936X_FILTER_HZ[0]), _AD936X_FILTER_HZ[1]))


_Advice = tuple[list[str], list[str]]  # lines, notes


def play_commands(
    radio: Radio,
    path: StrPath,
    *,
    carrier_hz: float,
    sample_rate_hz: float,
    n_samples: int,
    channels: int = 1,
) -> Commands:
    """Return the commands that loop the data file `path`, of `n_samples` for each channel.

    `path` is quoted as given, so a relative one counts from where the user will stand.
    """
    return _commands(_Job(radio, True, _file_argument(path), carrier_hz, sample_rate_hz, n_samples, channels))


def capture_commands(
    radio: Radio, path: StrPath, *, carrier_hz: float, sample_rate_hz: float, n_samples: int
) -> Commands:
    """Return the commands that record `n_samples` of one channel into `path`.

    Name it `rx.{radio.sample_format}`, and `open_capture` knows the format from the extension.
    """
    return _commands(_Job(radio, False, _file_argument(path), carrier_hz, sample_rate_hz, n_samples, 1))


def _commands(job: _Job) -> Commands:
    lines, notes = _TOOLS[job.radio.tool](job)
    if job.is_play and lines:
        # Some tools exit with 0 after a failure. A loop has no end, so it has failed if its tool returns.
        # `exit` would close a terminal that the line is pasted in.
        lines.append(f"{_line('echo', _STOPPED)} >&2; false")
    return Commands(lines=tuple(lines), notes=(*notes, *job.radio.notes))


def _file_argument(path: StrPath) -> str:
    """Keep a name from passing for an option, or for standard input."""
    name = os.fspath(path)
    return f"./{name}" if name.startswith("-") else name


def _line(*words: str | float) -> str:
    return shlex.join(word if isinstance(word, str) else f"{word:.15g}" for word in words)


def _removal(file: str) -> str:
    return f"[ ! -e {shlex.quote(file)} ] || rm {shlex.quote(file)}"


def _no_stock_player(job: _Job, cause: str, library: str) -> _Advice:
    return [], [
        f"{cause}, so it cannot play these {job.channels} weighted channels.",
        f"They are interleaved sample by sample; play them with your own {library} or GNU Radio program.",
    ]


def _hackrf(job: _Job) -> _Advice:
    if job.channels > 1:
        return _no_stock_player(job, "hackrf_transfer drives one channel", "libhackrf")
    # The default filter is three quarters of the rate, and would cut into the signal.
    filter_mhz = next(
        (mhz for mhz in _HACKRF_FILTERS_MHZ if mhz * 1e6 >= job.rate_hz), _HACKRF_FILTERS_MHZ[-1]
    )
    tuning = ("-f", round(job.carrier_hz), "-s", round(job.rate_hz), "-b", filter_mhz * 1e6)
    tool = ("hackrf_transfer", *job.device("-d"))
    if job.is_play:
        return [_line(*tool, "-t", job.file, *tuning, "-x", round(job.gain_db), "-a", 0, "-R")], []
    gains = ("-l", 16, "-g", 2 * round(job.gain_db / 2), "-a", 0)
    return [_line(*tool, "-r", job.file, *tuning, *gains, "-n", job.n_samples)], []


def _uhd(job: _Job) -> _Advice:
    if job.channels > 1:
        return _no_stock_player(job, "tx_samples_from_file sends the same samples on every channel", "UHD")
    device = [job.radio.device] if job.radio.device else []
    clock_hz = job.radio.master_clock_hz(job.rate_hz)
    if clock_hz and clock_hz != job.radio.master_clocks_hz[0]:
        device.append(f"master_clock_rate={clock_hz:.15g}")
    options = (
        *(("--args", ",".join(device)) if device else ()),
        *("--file", job.file, "--type", "float" if job.radio.sample_format == "cf32" else "short"),
        *("--rate", job.rate_hz, "--freq", job.carrier_hz, "--gain", job.gain_db),
    )
    where = "The program is one of UHD's examples; add their folder, often /usr/lib/uhd/examples, to PATH."
    if job.is_play:
        return [_line("tx_samples_from_file", *options, "--ant", "TX/RX", "--repeat")], [
            where,
            "Before UHD 4.10, --repeat leaves a gap between passes.",
        ]
    length = ("--nsamps", job.n_samples)
    if job.n_samples > _UHD_MOST_NSAMPS:
        length = ("--duration", math.ceil(job.n_samples / job.rate_hz) + 1)
    return [_line("rx_samples_to_file", *options, "--ant", "RX2", *length)], [
        where,
        "After an overflow message, samples are missing from the file.",
    ]


def _bladerf(job: _Job) -> _Advice:
    side = "tx" if job.is_play else "rx"
    numbers = range(1, job.channels + 1)
    steps = []
    for channel in (f"{side}{number}" for number in numbers):
        steps += [
            f"set frequency {channel} {round(job.carrier_hz)}",
            f"set samplerate {channel} {round(job.rate_hz)}",
            f"set bandwidth {channel} {job.filter_hz}",
            *([] if job.is_play else [f"set agc {channel} off"]),
            f"set gain {channel} {round(job.gain_db)}",
        ]
    # bladeRF-cli splits each -e again at spaces and semicolons, drops quotes and has no escape.
    # So the shell enters any folder but a plain one. An export's own names are plain; another is handed
    # over as a descriptor, which Windows lacks.
    file, before, after = job.file, "", ""
    if not _BLADERF_PLAIN.fullmatch(file):
        paths = ntpath if ntpath.splitdrive(file)[0] else os.path
        folder, file = paths.split(paths.join(".", file))
        before, after = f"({_line('cd', '-P', folder)} && ", ")"
    if not _BLADERF_PLAIN.fullmatch(file):
        file, after = "/dev/fd/3", f" 3{'<' if job.is_play else '>'} {shlex.quote(file)})"
    length = "repeat=0 delay=0" if job.is_play else f"n={job.n_samples}"
    steps.append(f"{side} config file={file} format=bin {length} channel={','.join(map(str, numbers))}")
    steps += [f"{side} start", f"{side} wait"]
    words = (word for step in steps for word in ("-e", step))
    line = before + _line("bladeRF-cli", *job.device("-d"), *words) + after
    # It exits with 0 after a step has failed, so an earlier capture must not pass for the new one.
    return [line] if job.is_play else [_removal(job.file), line], []


def _iio(job: _Job) -> _Advice:
    device = job.device("-u")
    old = f"This needs libiio 0.22 or later; earlier ones cut -b to {OLD_IIO_BUFFER_SAMPLES:,} samples."

    def setting(direction: str, channel: str, name: str, value: str | float) -> str:
        return _line("iio_attr", *device, direction, "-c", "ad9361-phy", channel, name, value)

    def timeout(n_samples: int) -> tuple[str, int]:
        return "-T", math.ceil(1e3 * (_IIO_TIMEOUT_S + 2 * n_samples / job.rate_hz))

    direction = "-o" if job.is_play else "-i"
    lines = [
        setting("-o", "altvoltage1" if job.is_play else "altvoltage0", "frequency", round(job.carrier_hz)),
        setting(direction, "voltage0", "sampling_frequency", round(job.rate_hz)),
        setting(direction, "voltage0", "rf_bandwidth", job.filter_hz),
        # Automatic gain would move within a frame and spoil measured gains.
        *([] if job.is_play else [setting("-i", "voltage0", "gain_control_mode", "manual")]),
        *(setting(direction, f"voltage{n}", "hardwaregain", job.gain_db) for n in range(job.channels)),
    ]
    rails = [f"voltage{n}" for n in range(2 * job.channels)]
    if job.is_play:
        play = _line(
            "iio_writedev",
            *device,
            *timeout(job.n_samples),
            "-c",
            "-b",
            job.n_samples,
            "cf-ad9361-dds-core-lpc",
            *rails,
        )
        notes = ["-b is this file's exact length. libiio 1.0 replaces iio_writedev by iio_rwdev -w."]
        if job.n_samples > OLD_IIO_BUFFER_SAMPLES:
            notes.append(old)
        if job.channels > 1:
            notes.append("It is not confirmed that iio_writedev takes channels interleaved as they are here.")
        return [*lines, f"{play} < {shlex.quote(job.file)}"], notes
    # Samples are contiguous only within one buffer.
    size = min(job.n_samples + job.n_samples % 2, job.radio.max_samples or 2**62)
    record = _line("iio_readdev", *device, *timeout(size), "-b", size, "-s", size, "cf-ad9361-lpc", *rails)
    notes = [old] if size > OLD_IIO_BUFFER_SAMPLES else []
    if size < job.n_samples:
        notes.append(f"One buffer holds only {size:,} samples; a longer loop needs several captures.")
    return [*lines, f"{record} > {shlex.quote(job.file)}"], notes


def _lime(job: _Job) -> _Advice:
    """The tools of 2024 and later ones differ. The lines tell them apart by --help, which opens no radio."""
    if job.channels > 1:
        cause = "limeTRX of 2024 sends the same samples on every channel"
        later = "A later limeTRX separates them, given --mimo=2 or --channelsmask=3, but cannot loop a file."
        return [], [*_no_stock_player(job, cause, "LimeSuiteNG")[1], later]
    side, ports = ("tx", ("Band1", "Band2")) if job.is_play else ("rx", ("LNAW", "LNAH"))
    setup = _line(
        "limeConfig",
        *job.device("-d"),
        *("--initialize", "--samplerate", job.rate_hz, f"--{side}en", 1),
        *(f"--{side}lo", job.carrier_hz, f"--{side}path", ports[job.carrier_hz >= _LIME_HIGH_BAND_HZ]),
        *(f"--{side}lpf", max(job.rate_hz, _LIME_NARROWEST_FILTER_HZ[side])),
    )
    lines = [
        f"gain=; case $(limeConfig --help) in *--{side}gain*) gain=--{side}gain={job.gain_db:.15g};; esac",
        f"{setup} $gain",
    ]
    notes = [
        "limeConfig and limeTRX come with LimeSuiteNG, not with the older LimeSuite.",
        f"Set --{side}path to the port that your antenna is on. limeConfig of 2024 cannot set the gain.",
    ]
    tool = ("limeTRX", *job.device("-d"))
    if job.is_play:
        return lines + _lime_loop(job, _line(*tool)), [
            *notes,
            f"A later limeTRX cannot rewind, so it is restarted on a temporary file of {_LIME_PLAY_S} s "
            "or more. Repeat a capture that falls in the pause.",
        ]
    # A later limeTRX adds .sigmf-data to the name. The reader finds that, unless an old file has the name.
    record = _line(*tool, "--output", job.file, "--samplesCount", job.n_samples)
    return [*lines, _removal(job.file), record], notes


def _lime_loop(job: _Job, tool: str) -> list[str]:
    """The versions whose --looptx repeats only the file's last batch are known by their flag --timestamp."""
    file, passes = shlex.quote(job.file), math.ceil(_LIME_PLAY_S * job.rate_hz / job.n_samples)
    return [
        "case $(limeTRX --help) in *--timestamp*) (",
        f"    long=$(mktemp {shlex.quote(job.file + '.XXXXXX')})",
        """    trap 'rm -f "$long"' EXIT; trap 'exit 130' HUP INT TERM""",
        f'    n=0; while [ $n -lt {passes} ]; do cat {file} || exit; n=$((n + 1)); done > "$long"',
        f"""    while :; do {tool} --input "$long" --samplesCount {passes * job.n_samples} || exit; done""",
        f") ;; *) {tool} --input {file} --looptx ;; esac",
    ]


def _no_tool(job: _Job) -> _Advice:
    signal = f"{job.radio.sample_format} at {job.rate_hz:.15g} samples/s, centred on {job.carrier_hz:.15g} Hz"
    signal += f", on {job.radio.device}" if job.radio.device else ""
    if not job.is_play:
        return [], [f"Record {job.n_samples} samples or more into {job.file}: {signal}."]
    layout = f", {job.channels} channels interleaved sample by sample" if job.channels > 1 else ""
    return [], [f"Loop {job.file} with your own player, such as GNU Radio's File Source: {signal}{layout}."]


_TOOLS: dict[str, Callable[[_Job], _Advice]] = {
    "hackrf": _hackrf,
    "uhd": _uhd,
    "bladerf": _bladerf,
    "iio": _iio,
    "lime": _lime,
    "none": _no_tool,
}
