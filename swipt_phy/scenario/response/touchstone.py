"""Touchstone files, versions 1 and 2, through scikit-rf.

Its parser is handed text. `skrf.Network(path)` is never used, since it first tries to unpickle the file.
"""

import io
import math
import re
import warnings
from collections.abc import Iterator
from itertools import accumulate, takewhile
from pathlib import Path

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_PORTS, MAX_RESPONSE_POINTS, MAX_TOUCHSTONE_BYTES
from swipt_phy.inputs import decode_text, read_text, shown
from swipt_phy.inputs.words import tidy
from swipt_phy.scenario.columns import UNITS_HZ
from swipt_phy.scenario.response.sweep import Sweep, parameters_of

_SUFFIX = re.compile(r"\.(?:[ghsyz](\d{1,9})p|ts|snp)", re.IGNORECASE)
_NUMBER = r"[-+]?+(?:(?:\d++\.?+\d*+|\.\d++)(?:e[-+]?+\d++)?+|inf)"
_NUMBERS = re.compile(rf"{_NUMBER}(?: {_NUMBER})*+", re.ASCII)
_OPTION_LINE = re.compile(r"#(?: ?(?:[kmg]?hz|[syzgh]|ri|ma|db|r|[-+(\d][-+\d.,ej)]*+))*+")
_NOISE_VALUES = 5


def is_touchstone(path: Path, head: bytes) -> bool:
    """Under any other name, it has a version line, or an option line with numbers right below it."""
    if _SUFFIX.fullmatch(path.suffix):
        return True
    lines = (line for _, line in _lines(decode_text(head, shown(path))))
    first, second = next(lines, ""), next(lines, "")
    return first.startswith("[version]") or bool(
        _OPTION_LINE.fullmatch(first) and re.match(r"[-+.\d]", second)
    )


def read_touchstone(path: Path) -> Sweep:
    from skrf.io.touchstone import Touchstone  # slow to import

    text = read_text(path, MAX_TOUCHSTONE_BYTES)
    n_ports = _count_ports(path, text)
    _check_size(text, n_ports)
    lines = _plain_lines(text)
    keywords = dict(re.findall(r"(?m)^\[(.*?)\] ?(.*)", "\n".join(lines.values())))
    if "mixed-mode order" in keywords:
        raise InputError("holds mixed-mode parameters; export single-ended ones, a port for each antenna")
    if "version" not in keywords:
        lines = dict(_network_rows(lines, n_ports))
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


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line that is more than a comment, with its number."""
    for number, written in enumerate(io.StringIO(text), start=1):
        if line := " ".join(tidy(written.partition("!")[0]).lower().split()):
            yield number, line


def _check_size(text: str, n_ports: int) -> None:
    """Counting words is quick, and can stop early."""
    n_words = accumulate(line.count(" ") + 1 for _, line in _lines(text) if line[0] not in "#[")
    # The record has the exact limit; a little more passes here, for noise data.
    if any(count > 1.01 * MAX_RESPONSE_POINTS * (1 + 2 * n_ports**2) for count in n_words):
        raise InputError(f"has more frequencies than the limit of {MAX_RESPONSE_POINTS:,}; keep fewer points")


def _plain_lines(text: str) -> dict[int, str]:
    """Return the lines that count, by number, as the parser wants them."""
    lines, has_options, is_information = {}, False, False
    for number, line in _lines(text):
        if is_information or line.startswith("[begin information]"):
            is_information = not line.startswith("[end information]")
        elif line.startswith("#"):
            if not has_options:  # the format ignores any later one
                lines[number], has_options = _options(line, number), True
        elif line.startswith("["):
            lines[number] = re.sub(r"\] ?", "] ", line, count=1).strip()
        else:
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
                f"line {number}: {shown(word)} is not a Touchstone option; start a comment with !"
            )
    return f"# {unit} s {form} r 50"


def _numbers(line: str, number: int) -> str:
    # Some instruments write the decimal comma of their locale.
    plain = line if "." in line else re.sub(r"(?<=\d),(?=\d)", ".", line)
    if not _NUMBERS.fullmatch(plain):
        word = next(word for word in plain.split() if not _NUMBERS.fullmatch(word))
        written = line.split()[plain.split().index(word)]
        raise InputError(f"line {number}: {shown(written)} is not a number; start a comment with !")
    return plain


def _count_ports(path: Path, text: str) -> int:
    """Go by the keyword, or else by the name, or else by how many numbers the first point has."""
    keyword = re.search(r"(?im)^[^\S\n]*+\[\s*+number\s++of\s++ports\s*+\]([^!\n]*+)", text)
    suffix = _SUFFIX.fullmatch(path.suffix)
    written = (keyword and tidy(keyword[1])) or (suffix and suffix[1])
    if not written:
        counts = (line.count(" ") + 1 for _, line in _lines(text) if line[0] not in "#[")
        # Only a point's first line has a frequency beside its pairs.
        n_values = next(counts, 0) + sum(takewhile(lambda count: count % 2 == 0, counts))
        written = str(n_ports := math.isqrt(n_values // 2))
        if not n_ports or n_values != 1 + 2 * n_ports**2:
            raise InputError(
                f"its first point has {n_values:,} numbers, which fit no count of ports; "
                "check it, or give the ports in the file's name, as in .s2p"
            )
    if not (re.fullmatch(r"[0-9]{1,9}", written) and 1 <= int(written) <= MAX_PORTS):
        raise InputError(f"claims {shown(written)} ports; the limit is 1 to {MAX_PORTS:,}")
    return int(written)


def _network_rows(lines: dict[int, str], n_ports: int) -> Iterator[tuple[int, str]]:
    """Leave out version 1's noise data. Check the rest: a wrong count of ports would deal it out wrongly."""
    size, filled, last_frequency = 1 + 2 * n_ports**2, 0, -np.inf
    is_noise = False
    for number, line in lines.items():
        if line[0] in "#[":
            yield number, line
            continue
        values = line.split()
        if not filled and n_ports == 2:
            # At the last frequency, a whole point begins another segment.
            frequency = float(values[0])
            is_noise |= frequency < last_frequency or (frequency, len(values)) == (
                last_frequency,
                _NOISE_VALUES,
            )
            last_frequency = frequency
        if is_noise:
            if len(values) != _NOISE_VALUES:
                raise InputError(f"line {number}: the frequency falls, but in a Touchstone file it must rise")
        elif len(values) % 2 != (not filled) or filled + len(values) > size:
            raise InputError(
                f"line {number}: its {len(values)} numbers do not fit a file of {n_ports} ports, which has "
                f"{size} for each frequency; check this line, the one before, and the file's name"
            )
        else:
            filled = (filled + len(values)) % size
            yield number, line
