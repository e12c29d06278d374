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

# The bandwidths of the HackRF's baseband filter.
_HACKRF_FILTERS_MHZ = (1.75, 2.5, 3.5, 5, 5.5, 6, 7, 8, 9, 10, 12, 14, 15, 20, 24, 28)
_HACKRF_LNA_GAIN_DB = 16  # fixed; the profile's gain goes to the baseband amplifier
_HACKRF_RX_GAIN_STEP_DB = 2
# The analog filter of the AD936x, the transceiver in the Pluto and the bladeRF 2.0.
_AD936X_NARROWEST_FILTER_HZ = 200e3
_AD936X_WIDEST_FILTER_HZ = 56e6
_UHD_MOST_NSAMPS = 2**28 - 1  # a B210's stream command has 28 bits for the count
OLD_IIO_BUFFER_SAMPLES = 2**22  # libiio before 0.22 cuts -b to this
_IIO_TIMEOUT_S = 5  # libiio's own, of which it gives the radio half
_OLD_IIO_NOTE = f"This needs libiio 0.22 or later; earlier ones cut -b to {OLD_IIO_BUFFER_SAMPLES:,} samples."
# A *plain* path has no character that bladeRF-cli would split at or drop.
_BLADERF_PLAIN = re.compile(r"[A-Za-z0-9_./+-]+")
_STOPPED = "The player has ended, so nothing is playing. If you did not stop it, see its error above."
_LIME_HIGH_BAND_HZ = 2e9  # from here up, the other antenna port serves
_LIME_LOW_BAND_PORT = {"tx": "Band1", "rx": "LNAW"}
_LIME_HIGH_BAND_PORT = {"tx": "Band2", "rx": "LNAH"}
# The lower ends of the ranges of the analog low-pass filters.
_LIME_NARROWEST_FILTER_HZ = {"tx": 5e6, "rx": 1.4001e6}
_LIME_PLAY_S = 10  # the least time between restarts of a player that cannot loop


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
    """One file for one radio to play, or else to record."""

    radio: Radio
    is_play: bool
    file: str
    carrier_hz: float
    rate_hz: float
    n_samples: int  # for each channel
    channels: int

    @property
    def gain_db(self) -> float:
        return self.radio.tx_gain_db if self.is_play else self.radio.rx_gain_db

    @property
    def side(self) -> str:
        return "tx" if self.is_play else "rx"

    def device(self, flag: str) -> tuple[str, ...]:
        """Return the arguments that select the radio, if the user named one."""
        return (flag, self.radio.device) if self.radio.device else ()

    @property
    def filter_hz(self) -> int:
        """The AD936x's analog bandwidth: the sample rate, within the filter's range."""
        return round(min(max(self.rate_hz, _AD936X_NARROWEST_FILTER_HZ), _AD936X_WIDEST_FILTER_HZ))


_LinesAndNotes = tuple[list[str], list[str]]  # lines, notes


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
        # `false` sets the failing status; `exit 1` would close a terminal that the line is pasted in.
        lines.append(f"{_line('echo', _STOPPED)} >&2; false")
    return Commands(lines=tuple(lines), notes=(*notes, *job.radio.notes))


def _file_argument(path: StrPath) -> str:
    """Keep a name from passing for an option, or for standard input."""
    name = os.fspath(path)
    return f"./{name}" if name.startswith("-") else name


def _line(*words: str | float) -> str:
    """Join words into one command, each quoted for the shell."""
    return shlex.join(word if isinstance(word, str) else f"{word:.15g}" for word in words)


def _removal(file: str) -> str:
    """Return a command that removes the file if it exists."""
    return f"[ ! -e {shlex.quote(file)} ] || rm {shlex.quote(file)}"


def _no_stock_player(job: _Job, cause: str, library: str) -> _LinesAndNotes:
    return [], [
        f"{cause}, so it cannot play these {job.channels} weighted channels.",
        f"They are interleaved sample by sample; play them with your own {library} or GNU Radio program.",
    ]


def _hackrf(job: _Job) -> _LinesAndNotes:
    """One call of hackrf_transfer.

    -t plays a file and -R repeats it; -r records -n samples. -f is the carrier, -s the sample rate and -b the
    filter's bandwidth. The gains in dB are -x to transmit, and -l (LNA) and -g (baseband) to receive.
    -a 0 turns the RF amplifier off.
    """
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
    gain_db = _HACKRF_RX_GAIN_STEP_DB * round(job.gain_db / _HACKRF_RX_GAIN_STEP_DB)
    gains = ("-l", _HACKRF_LNA_GAIN_DB, "-g", gain_db, "-a", 0)
    return [_line(*tool, "-r", job.file, *tuning, *gains, "-n", job.n_samples)], []


def _uhd(job: _Job) -> _LinesAndNotes:
    """A USRP is driven by two of UHD's example programs, which take the same options."""
    if job.channels > 1:
        return _no_stock_player(job, "tx_samples_from_file sends the same samples on every channel", "UHD")
    device = [job.radio.device] if job.radio.device else []
    clock_hz = job.radio.master_clock_hz(job.rate_hz)
    # A profile's first master clock is the radio's default, and need not be asked for.
    if clock_hz and clock_hz != job.radio.master_clocks_hz[0]:
        device.append(f"master_clock_rate={clock_hz:.15g}")
    options = (
        *(("--args", ",".join(device)) if device else ()),
        *("--file", job.file, "--type", "float" if job.radio.sample_format == "cf32" else "short"),
        *("--rate", job.rate_hz, "--freq", job.carrier_hz, "--gain", job.gain_db),
    )
    path_note = (
        "The program is one of UHD's examples; add their folder, often /usr/lib/uhd/examples, to PATH."
    )
    if job.is_play:
        return [_line("tx_samples_from_file", *options, "--ant", "TX/RX", "--repeat")], [
            path_note,
            "Before UHD 4.10, --repeat leaves a gap between passes.",
        ]
    length = ("--nsamps", job.n_samples)
    if job.n_samples > _UHD_MOST_NSAMPS:
        # Too many to count, so record by time, with a second to spare.
        length = ("--duration", math.ceil(job.n_samples / job.rate_hz) + 1)
    return [_line("rx_samples_to_file", *options, "--ant", "RX2", *length)], [
        path_note,
        "After an overflow message, samples are missing from the file.",
    ]


def _bladerf(job: _Job) -> _LinesAndNotes:
    """One call of bladeRF-cli, with an -e for each step: tune each channel, name the file, start, wait."""
    side = job.side
    numbers = range(1, job.channels + 1)
    steps = []
    for number in numbers:
        channel = f"{side}{number}"
        steps.append(f"set frequency {channel} {round(job.carrier_hz)}")
        steps.append(f"set samplerate {channel} {round(job.rate_hz)}")
        steps.append(f"set bandwidth {channel} {job.filter_hz}")
        if not job.is_play:
            steps.append(f"set agc {channel} off")
        steps.append(f"set gain {channel} {round(job.gain_db)}")
    file, before, after = _bladerf_file(job)
    length = "repeat=0 delay=0" if job.is_play else f"n={job.n_samples}"
    steps.append(f"{side} config file={file} format=bin {length} channel={','.join(map(str, numbers))}")
    steps += [f"{side} start", f"{side} wait"]
    words = (word for step in steps for word in ("-e", step))
    line = before + _line("bladeRF-cli", *job.device("-d"), *words) + after
    if job.is_play:
        return [line], []
    # It exits with 0 after a step has failed, so an earlier capture must not pass for the new one.
    return [_removal(job.file), line], []


def _bladerf_file(job: _Job) -> tuple[str, str, str]:
    """Return a file name that bladeRF-cli can take, and the shell text to put before and after its call.

    It splits each -e again at spaces and semicolons, drops quotes and has no escape. So:

    - a plain path is passed as it is;
    - otherwise a subshell enters the folder, and the file's name is passed alone if that is plain, as all
      those of `swipt export` are;
    - otherwise the shell opens the file as descriptor 3. This is the last resort, since Windows lacks it.
    """
    if _BLADERF_PLAIN.fullmatch(job.file):
        return job.file, "", ""
    has_drive_letter = bool(ntpath.splitdrive(job.file)[0])
    paths = ntpath if has_drive_letter else os.path
    folder, name = paths.split(paths.join(".", job.file))
    enter_folder = f"({_line('cd', '-P', folder)} && "
    if _BLADERF_PLAIN.fullmatch(name):
        return name, enter_folder, ")"
    redirection = "<" if job.is_play else ">"
    return "/dev/fd/3", enter_folder, f" 3{redirection} {shlex.quote(name)})"


def _iio(job: _Job) -> _LinesAndNotes:
    """A radio under libiio, such as the Pluto, is tuned by iio_attr and then streams one buffer."""
    stream, notes = _iio_play(job) if job.is_play else _iio_record(job)
    return [*_iio_tuning(job), stream], notes


def _iio_tuning(job: _Job) -> list[str]:
    """Return one call of iio_attr for each setting of the transceiver, `ad9361-phy`.

    A setting belongs to an output channel (-o) or an input channel (-i). `voltageN` is signal path N, an
    output to transmit and an input to receive. The local oscillators are both outputs: `altvoltage0` for
    receiving, and `altvoltage1` for transmitting.
    """

    def setting(direction: str, channel: str, name: str, value: str | float) -> str:
        return _line("iio_attr", *job.device("-u"), direction, "-c", "ad9361-phy", channel, name, value)

    direction = "-o" if job.is_play else "-i"
    oscillator = "altvoltage1" if job.is_play else "altvoltage0"
    lines = [
        setting("-o", oscillator, "frequency", round(job.carrier_hz)),
        setting(direction, "voltage0", "sampling_frequency", round(job.rate_hz)),
        setting(direction, "voltage0", "rf_bandwidth", job.filter_hz),
    ]
    if not job.is_play:
        # Automatic gain would move within a frame and spoil measured gains.
        lines.append(setting("-i", "voltage0", "gain_control_mode", "manual"))
    for channel in range(job.channels):
        lines.append(setting(direction, f"voltage{channel}", "hardwaregain", job.gain_db))
    return lines


def _iio_play(job: _Job) -> tuple[str, list[str]]:
    """Send the whole file as one buffer of -b samples, which the radio repeats (-c). -T is the timeout."""
    options = ("-T", _iio_timeout_ms(job.n_samples, job.rate_hz), "-c", "-b", job.n_samples)
    line = _line("iio_writedev", *job.device("-u"), *options, "cf-ad9361-dds-core-lpc", *_iio_rails(job))
    notes = ["-b is this file's exact length. libiio 1.0 replaces iio_writedev by iio_rwdev -w."]
    if job.n_samples > OLD_IIO_BUFFER_SAMPLES:
        notes.append(_OLD_IIO_NOTE)
    if job.channels > 1:
        notes.append("It is not confirmed that iio_writedev takes channels interleaved as they are here.")
    return f"{line} < {shlex.quote(job.file)}", notes


def _iio_record(job: _Job) -> tuple[str, list[str]]:
    """Record -s samples in one buffer of -b, since samples are contiguous only within a buffer.

    The length is made even: a buffer holds whole 64-bit words, and a sample takes 32 bits.
    """
    size = job.n_samples + job.n_samples % 2
    if job.radio.max_samples is not None:
        size = min(size, job.radio.max_samples)
    options = ("-T", _iio_timeout_ms(size, job.rate_hz), "-b", size, "-s", size)
    line = _line("iio_readdev", *job.device("-u"), *options, "cf-ad9361-lpc", *_iio_rails(job))
    notes = [_OLD_IIO_NOTE] if size > OLD_IIO_BUFFER_SAMPLES else []
    if size < job.n_samples:
        notes.append(f"One buffer holds only {size:,} samples; a longer loop needs several captures.")
    return f"{line} > {shlex.quote(job.file)}", notes


def _iio_timeout_ms(n_samples: int, rate_hz: float) -> int:
    """The radio gets half of the timeout, so a buffer's duration counts twice."""
    return math.ceil(1e3 * (_IIO_TIMEOUT_S + 2 * n_samples / rate_hz))


def _iio_rails(job: _Job) -> list[str]:
    """libiio names each channel's I and its Q apart."""
    return [f"voltage{rail}" for rail in range(2 * job.channels)]


def _lime(job: _Job) -> _LinesAndNotes:
    """limeConfig tunes the radio, and then limeTRX plays or records.

    Their versions of 2024 differ from later ones. The lines tell which is installed from the options that
    --help lists, which opens no radio.
    """
    if job.channels > 1:
        cause = "limeTRX of 2024 sends the same samples on every channel"
        later = "A later limeTRX separates them, given --mimo=2 or --channelsmask=3, but cannot loop a file."
        _, notes = _no_stock_player(job, cause, "LimeSuiteNG")
        return [], [*notes, later]
    side = job.side
    ports = _LIME_HIGH_BAND_PORT if job.carrier_hz >= _LIME_HIGH_BAND_HZ else _LIME_LOW_BAND_PORT
    setup = _line(
        "limeConfig",
        *job.device("-d"),
        *("--initialize", "--samplerate", job.rate_hz, f"--{side}en", 1),
        *(f"--{side}lo", job.carrier_hz, f"--{side}path", ports[side]),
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
    """Return the shell lines that loop the file with either version of limeTRX.

    That of 2024 loops by --looptx. In later ones, known by their option --timestamp, --looptx repeats only
    the file's last batch of samples. For those, the lines join enough copies of the file to last
    `_LIME_PLAY_S`, play that temporary file again and again, and remove it when they are stopped.
    """
    file = shlex.quote(job.file)
    passes = math.ceil(_LIME_PLAY_S * job.rate_hz / job.n_samples)
    return [
        "case $(limeTRX --help) in *--timestamp*) (",
        f"    long=$(mktemp {shlex.quote(job.file + '.XXXXXX')})",
        """    trap 'rm -f "$long"' EXIT; trap 'exit 130' HUP INT TERM""",
        f'    n=0; while [ $n -lt {passes} ]; do cat {file} || exit; n=$((n + 1)); done > "$long"',
        f"""    while :; do {tool} --input "$long" --samplesCount {passes * job.n_samples} || exit; done""",
        f") ;; *) {tool} --input {file} --looptx ;; esac",
    ]


def _no_tool(job: _Job) -> _LinesAndNotes:
    """Describe the signal in a note, for a radio whose profile names no tool."""
    signal = f"{job.radio.sample_format} at {job.rate_hz:.15g} samples/s, centred on {job.carrier_hz:.15g} Hz"
    if job.radio.device:
        signal += f", on {job.radio.device}"
    if not job.is_play:
        return [], [f"Record {job.n_samples} samples or more into {job.file}: {signal}."]
    layout = f", {job.channels} channels interleaved sample by sample" if job.channels > 1 else ""
    return [], [f"Loop {job.file} with your own player, such as GNU Radio's File Source: {signal}{layout}."]


_TOOLS: dict[str, Callable[[_Job], _LinesAndNotes]] = {
    "hackrf": _hackrf,
    "uhd": _uhd,
    "bladerf": _bladerf,
    "iio": _iio,
    "lime": _lime,
    "none": _no_tool,
}
