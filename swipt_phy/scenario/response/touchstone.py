"""Touchstone files, versions 1 and 2, through scikit-rf.

Its parser is handed text. `skrf.Network(path)` is never used, since it first tries to unpickle the file.
The text is checked and brought into one spelling first, so that a fault is named by its line.
A *point* is a frequency and the n² pairs of numbers of n ports. It may take several lines.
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
from swipt_phy.inputs.words import plain_characters
from swipt_phy.scenario.columns import UNITS_HZ
from swipt_phy.scenario.response.sweep import Sweep, parameters_of

_SUFFIX = re.compile(r"\.(?:[ghsyz](\d{1,9})p|ts|snp)", re.IGNORECASE)
_NUMBER = r"[-+]?+(?:(?:\d++\.?+\d*+|\.\d++)(?:e[-+]?+\d++)?+|inf)"
_NUMBERS = re.compile(rf"{_NUMBER}(?: {_NUMBER})*+", re.ASCII)
_OPTION_LINE = re.compile(r"#(?: ?(?:[kmg]?hz|[syzgh]|ri|ma|db|r|[-+(\d][-+\d.,ej)]*+))*+")
_NOISE_VALUES = 5  # in a line of a two-port's noise data
_NOISE_ALLOWANCE = 1.01  # on the limit of points, for such lines; `Response` checks the exact limit


def is_touchstone(path: Path, head: bytes) -> bool:
    """Go by the suffix, or else by a version line, or an option line with numbers right below it."""
    if _SUFFIX.fullmatch(path.suffix):
        return True
    lines = (line for _, line in _lines(decode_text(head, shown(path))))
    first = next(lines, "")
    second = next(lines, "")
    has_options_above_numbers = _OPTION_LINE.fullmatch(first) and re.match(r"[-+.\d]", second)
    return first.startswith("[version]") or bool(has_options_above_numbers)


def read_touchstone(path: Path) -> Sweep:
    """Return all S-parameters of the file, at its frequencies in hertz."""
    from skrf.io.touchstone import Touchstone  # slow to import

    text = read_text(path, MAX_TOUCHSTONE_BYTES)
    n_ports = _count_ports(path, text)
    _check_size(text, n_ports)
    stream = io.StringIO(_text_for_parser(text, n_ports))
    stream.name = f"sweep.s{n_ports}p"  # the parser takes the count of ports from this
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


def _text_for_parser(text: str, n_ports: int) -> str:
    """Return the options, keywords and network data alone."""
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
    return text


def _values_per_point(n_ports: int) -> int:
    """A frequency, and two numbers for each of the n² S-parameters."""
    return 1 + 2 * n_ports**2


def _values_per_line(text: str) -> Iterator[int]:
    """Yield how many numbers each line of data has."""
    for _, line in _lines(text):
        if line[0] not in "#[":
            yield line.count(" ") + 1


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line that is more than a comment, with its number."""
    for number, written in enumerate(io.StringIO(text), start=1):
        words = plain_characters(written.partition("!")[0]).lower().split()
        if words:
            yield number, " ".join(words)


def _check_size(text: str, n_ports: int) -> None:
    """Refuse too many points before any is parsed. Counting words is quick, and can stop early."""
    max_values = _NOISE_ALLOWANCE * MAX_RESPONSE_POINTS * _values_per_point(n_ports)
    if any(n_values > max_values for n_values in accumulate(_values_per_line(text))):
        raise InputError(f"has more frequencies than the limit of {MAX_RESPONSE_POINTS:,}; keep fewer points")


def _plain_lines(text: str) -> dict[int, str]:
    """Return the lines that count, by number, as the parser wants them."""
    lines = {}
    has_options = False
    is_information = False  # within version 2's block of free text
    for number, line in _lines(text):
        if is_information or line.startswith("[begin information]"):
            is_information = not line.startswith("[end information]")
        elif line.startswith("#"):
            if not has_options:  # the format ignores any later one
                lines[number] = _option_line(line, number)
                has_options = True
        elif line.startswith("["):
            lines[number] = re.sub(r"\] ?", "] ", line, count=1).strip()
        else:
            lines[number] = _data_line(line, number)
    if not has_options:
        raise InputError("has no option line, such as # GHz S MA R 50, to give its units")
    return lines


def _option_line(line: str, number: int) -> str:
    """Return the options in their standard order, which a file need not keep.

    The reference impedance does not enter a ratio of waves, so any is given as 50 Ω.
    """
    # The format's defaults.
    unit = "ghz"
    form = "ma"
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


def _data_line(line: str, number: int) -> str:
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
    written = plain_characters(keyword[1]) if keyword else None
    if not written and suffix:
        written = suffix[1]
    if not written:
        written = str(_ports_of_first_point(text))
    if not (re.fullmatch(r"[0-9]{1,9}", written) and 1 <= int(written) <= MAX_PORTS):
        raise InputError(f"claims {shown(written)} ports; the limit is 1 to {MAX_PORTS:,}")
    return int(written)


def _ports_of_first_point(text: str) -> int:
    counts = _values_per_line(text)
    n_values = next(counts, 0)
    # Only a point's first line has a frequency beside its pairs, so the next odd count begins another.
    n_values += sum(takewhile(lambda count: count % 2 == 0, counts))
    n_ports = math.isqrt(n_values // 2)
    if not n_ports or n_values != _values_per_point(n_ports):
        raise InputError(
            f"its first point has {n_values:,} numbers, which fit no count of ports; "
            "check it, or give the ports in the file's name, as in .s2p"
        )
    return n_ports


def _network_rows(lines: dict[int, str], n_ports: int) -> Iterator[tuple[int, str]]:
    """Yield a version 1 file's lines without its noise data, and check that they make whole points.

    The parser would not notice a wrong count of ports, and would give the numbers to the wrong parameters.
    """
    point_size = _values_per_point(n_ports)
    n_read = 0  # of the current point's values
    last_frequency = -np.inf
    is_noise = False
    for number, line in lines.items():
        if line[0] in "#[":
            yield number, line
            continue
        values = line.split()
        starts_point = n_read == 0
        if starts_point and n_ports == 2:
            # Noise data begins where the frequency stops rising. But a whole point at the last frequency
            # begins another segment.
            frequency = float(values[0])
            if frequency < last_frequency or (frequency == last_frequency and len(values) == _NOISE_VALUES):
                is_noise = True
            last_frequency = frequency
        if is_noise:
            if len(values) != _NOISE_VALUES:
                raise InputError(f"line {number}: the frequency falls, but in a Touchstone file it must rise")
            continue
        has_frequency = len(values) % 2 == 1  # all else comes in pairs
        if has_frequency != starts_point or n_read + len(values) > point_size:
            raise InputError(
                f"line {number}: its {len(values)} numbers do not fit a file of {n_ports} ports, which has "
                f"{point_size} for each frequency; check this line, the one before, and the file's name"
            )
        n_read = (n_read + len(values)) % point_size
        yield number, line
