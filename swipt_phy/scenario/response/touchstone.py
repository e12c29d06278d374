"""Touchstone files, versions 1 and 2, through scikit-rf.

Its parser is handed text. `skrf.Network(path)` is never used, since it first tries to unpickle the file.
"""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_PORTS, MAX_TOUCHSTONE_BYTES
from swipt_phy.inputs import read_text, shown
from swipt_phy.inputs.words import tidy
from swipt_phy.scenario.response.sweep import UNITS_HZ, Sweep, parameters_of

SUFFIX = re.compile(r"\.(?:[ghsyz](\d{1,9})p|ts|snp)", re.IGNORECASE)
_NUMBER = r"[-+]?+(?:(?:\d++\.?+\d*+|\.\d++)(?:e[-+]?+\d++)?+|inf)"
_NUMBERS = re.compile(rf"{_NUMBER}(?: {_NUMBER})*+", re.ASCII)
_NOISE_VALUES = 5


def read_touchstone(path: Path) -> Sweep:
    from skrf.io.touchstone import Touchstone  # slow to import

    lines = _plain_lines(read_text(path, MAX_TOUCHSTONE_BYTES))
    keywords = dict(re.findall(r"(?m)^\[(.*?)\] ?(.*)", "\n".join(lines.values())))
    n_ports = _count_ports(path, keywords)
    if "mixed-mode order" in keywords:
        raise InputError("holds mixed-mode parameters; export single-ended ones, a port for each antenna")
    if "version" not in keywords:
        _check_rows(lines, n_ports)
    text = "\n".join(lines.values())
    if keywords.get("matrix format", "full") != "full":
        # Half a matrix has no order, and scikit-rf would transpose it before it fills the other half.
        text = re.sub(r"(?m)^\[two-port data order\].*", "", text)
        text = text.replace("[matrix format]", "[two-port data order] 12_21\n[matrix format]")
    stream = io.StringIO(text)
    stream.name = f"sweep.s{n_ports}p"
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = Touchstone(stream)
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(
            f"is damaged or truncated: its keywords and numbers do not make whole points of {n_ports} ports"
        ) from None
    if parsed.frequency_nb not in (None, len(parsed.f)):
        raise InputError(f"declares {parsed.frequency_nb:,} frequencies, but holds {len(parsed.f):,}")
    if not len(parsed.f):
        raise InputError("holds no points")
    return Sweep(frequencies_hz=parsed.f, parameters=parameters_of(np.moveaxis(parsed.s, 0, -1)))


def _plain_lines(text: str) -> dict[int, str]:
    """Return the lines that count, by number, as the parser wants them."""
    lines, has_options, is_information = {}, False, False
    for number, written in enumerate(text.split("\n"), start=1):
        line = " ".join(tidy(written.partition("!")[0]).lower().split())
        if is_information or line.startswith("[begin information]"):
            is_information = not line.startswith("[end information]")
        elif line.startswith("#"):
            if not has_options:  # the format ignores any later one
                lines[number], has_options = _options(line, number), True
        elif line.startswith("["):
            lines[number] = re.sub(r"\] ?", "] ", line, count=1).strip()
        elif line:
            lines[number] = _numbers(line, number)
    if not has_options:
        raise InputError("has no option line, such as # GHz S MA R 50, to give its units")
    return lines


def _options(line: str, number: int) -> str:
    """The options may come in any order. The reference impedance does not enter a ratio of waves."""
    unit, form = "ghz", "ma"
    for word in line[1:].split():
        if word in UNITS_HZ:
            unit = word
        elif word in ("ri", "ma", "db"):
            form = word
        elif word in ("y", "z", "g", "h"):
            raise InputError(f"line {number}: holds {word.upper()}-parameters; export S-parameters")
        elif not re.fullmatch(r"s|r?[-+(\d.,ej)]*", word):
            raise InputError(
                f"line {number}: {shown(word)} is no Touchstone option, and a comment starts with !"
            )
    return f"# {unit} s {form} r 50"


def _numbers(line: str, number: int) -> str:
    # Some instruments write the decimal comma of their locale.
    plain = line if "." in line else re.sub(r"(?<=\d),(?=\d)", ".", line)
    if not _NUMBERS.fullmatch(plain):
        word = next(word for word in plain.split() if not _NUMBERS.fullmatch(word))
        written = line.split()[plain.split().index(word)]
        raise InputError(f"line {number}: {shown(written)} is not a number, and a comment starts with !")
    return plain


def _count_ports(path: Path, keywords: dict[str, str]) -> int:
    suffix = SUFFIX.fullmatch(path.suffix)
    written = keywords.get("number of ports") or (suffix and suffix[1])
    if not written:
        raise InputError("has no [Number of Ports], so its name must give them, as in .s2p")
    if not (re.fullmatch(r"[0-9]{1,9}", written) and 1 <= int(written) <= MAX_PORTS):
        raise InputError(f"claims {shown(written)} ports; the limit is 1 to {MAX_PORTS:,}")
    return int(written)


def _check_rows(lines: dict[int, str], n_ports: int) -> None:
    """In version 1 only the name gives the ports, and a wrong count would deal the numbers out wrongly."""
    size, filled, last_frequency = 1 + 2 * n_ports**2, 0, -np.inf
    is_noise = False
    for number, line in lines.items():
        if line[0] in "#[":
            continue
        values = line.split()
        if not filled:
            is_noise |= n_ports == 2 and float(values[0]) < last_frequency
            last_frequency = float(values[0])
        if is_noise:
            if len(values) != _NOISE_VALUES:
                raise InputError(f"line {number}: the frequency falls; a Touchstone file's must rise")
        # Only a point's first line has a frequency beside its pairs.
        elif len(values) % 2 != (not filled) or filled + len(values) > size:
            raise InputError(
                f"line {number}: its {len(values)} numbers do not fit a file of {n_ports} ports, which has "
                f"{size} for each frequency; check this line, the one before, and the file's name"
            )
        else:
            filled = (filled + len(values)) % size
