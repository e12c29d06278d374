"""Seeded property tests. FUZZ_SCALE=100 runs a hundred times as many cases."""

import os
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from swipt_phy.base.errors import InputError
from swipt_phy.inputs import find_file, parse_value, read_labelled_table, read_toml, resolve_path
from swipt_phy.radios import Radio, load_radio

seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=100 * int(os.environ.get("FUZZ_SCALE", "1"))
)
PIECES = [
    *"\n\n\n\t \"'#=[]{},,;;|.\\-%e0159\r\x00\u00a0\u201c\u2212²é",
    *(
        '"""',
        "'''",
        "1,500",
        "0,5",
        "nan",
        "inf",
        "1e999",
        "true",
        "1979-05-27",
        "9" * 50,
        "\\u0000",
        "~",
        "/",
    ),
    *(
        "gain",
        "gain_db",
        "format",
        "dB",
        "Total",
        "channels = ",
        "notes = ",
        "master_clocks_hz = ",
        "tool = ",
    ),
]
scraps = st.lists(st.sampled_from(PIECES), max_size=12).map("".join)
numbers = st.floats(allow_nan=False, allow_infinity=False)
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | scraps | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(scraps, inner, max_size=2),
    max_leaves=4,
)


@st.composite
def damaged(draw, text):
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(text)))
        text = text[:at] + draw(scraps) + text[at + draw(st.integers(0, 8)) :]
    return text.encode(draw(st.sampled_from(["utf-8", "utf-8", "utf-16", "cp1252"])), "replace")


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "file.toml"


def reads_or_explains(read, *arguments):
    try:
        return read(*arguments)
    except InputError as error:
        message = str(error)
    assert message.isprintable()
    assert 0 < len(message) < 900
    return None


@pytest.mark.slow
@seeded
@given(damaged(find_file("usrp-x310", "hw_configs", "radio").read_text()) | st.binary())
def test_a_damaged_profile_loads_or_gets_one_line(file, data):
    file.write_bytes(data)
    if radio := reads_or_explains(load_radio, file):
        assert Radio.parse(radio.to_dict()) == radio


@seeded
@given(st.sampled_from(list(Radio.model_fields)) | scraps, values)
def test_any_value_for_any_key_is_taken_or_gets_one_line(key, value):
    data = {"sample_format": "cs16", "tx_full_scale": 2047, key: value}
    if radio := reads_or_explains(Radio.parse, data):
        reads_or_explains(radio.check, 5.8e9, 20e6, 2)


@seeded
@given(
    damaged("format,gain,gain_db\n1,0.5,-3\n1,0.25,-6\n") | damaged("gain\n0,5\n1\n") | scraps.map(str.encode)
)
def test_a_damaged_table_gives_equal_columns_or_one_line(file, data):
    file.write_bytes(data)
    if read := reads_or_explains(read_labelled_table, file, ["gain", "gain_db"]):
        table, _ = read
        assert len({len(column) for column in table.values()}) == 1


@seeded
@given(scraps)
def test_any_override_or_path_is_taken_or_gets_one_line(file, text):
    assert parse_value(text) is not None
    assert isinstance(reads_or_explains(resolve_path, text, file.parent), Path | None)


@seeded
@given(
    rows=st.lists(st.tuples(numbers, numbers), min_size=1, max_size=5),
    delimiter=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    title=st.sampled_from(["", "Gain\n", "Bench 3, 12.5 m; gain\n\n"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "utf-32", "cp1252"]),
)
def test_a_table_is_never_misread(file, rows, delimiter, mark, title, newline, encoding):
    quote = '"' if delimiter == mark else ""
    lines = [["GAIN", "é", "Gain (dB)"]]
    lines += [[quote + repr(x).replace(".", mark) + quote for x in (a, 7.5, b)] for a, b in rows]
    file.write_text(title + "\n".join(map(delimiter.join, lines)), encoding=encoding, newline=newline)
    try:
        table, _ = read_labelled_table(file, ["gain", "gain_db"])
    except InputError as error:
        if mark == "," and "two ways" in str(error):
            return
        raise
    assert list(zip(table["gain"], table["gain_db"], strict=True)) == rows


@pytest.mark.slow
@seeded
@given(st.lists(numbers, max_size=4), st.text('ab #=,;.[]"\\1é', max_size=12))
def test_mending_one_line_leaves_the_valid_ones_alone(file, items, text):
    valid = f"list = {items}\ntext = '{text}' # it's\nlong = '''\n{text}\n'''\n"
    file.write_text(valid + "word = bare\n", encoding="utf-8")
    assert read_toml(file) == tomllib.loads(valid) | {"word": "bare"}
