import codecs
import os

import pytest

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_SETTINGS_BYTES
from swipt_phy.inputs import parse_number, read_text

TEXT = "name = 'café €'\nseed = 1\n"


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252")),
        *(TEXT.encode(f"utf-{width}-{order}") for width in (16, 32) for order in ("le", "be")),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        *(TEXT.replace("\n", ending).encode() for ending in ("\r\n", "\r", "\r\r\n")),
        TEXT.encode() + b"\x1a",
        TEXT.replace("\ns", "\n\ufeffs").encode("utf-8-sig"),
    ],
)
def test_every_way_of_saving_gives_the_same_text(tmp_path, data):
    (tmp_path / "ré glage").write_bytes(data)
    assert read_text(tmp_path / "ré glage") == TEXT


def test_lines_saved_by_different_editors_are_each_decoded(tmp_path):
    (tmp_path / "f").write_bytes("é\n".encode() + "ü\n".encode("cp1252"))
    assert read_text(tmp_path / "f") == "é\nü\n"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"a\n\x7fELF\x02\x01\x01", "binary.*line 2"),
        (b"PK\x03\x04abc", "spreadsheet.*CSV"),
        (TEXT.encode("utf-16")[:-1], "damaged UTF-16"),
    ],
)
def test_what_is_not_text_is_named(tmp_path, data, cause):
    (tmp_path / "f").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "f")


def test_a_file_past_the_limit_is_refused(tmp_path):
    with (tmp_path / "f").open("wb") as file:
        file.truncate(MAX_SETTINGS_BYTES + 1)
    with pytest.raises(InputError, match="limit of 8 MiB"):
        read_text(tmp_path / "f")


def test_what_is_not_a_file_is_named_without_blocking(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    causes = {"": "a folder", "pipe": "device or pipe", "a\nb": r"a\\nb: no such file", "x" * 999: "too long"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name)


@pytest.mark.parametrize(
    ("text", "number"),
    [
        (" 12 ", 12),
        ("0,125", 0.125),
        ("1.125", 1.125),
        ("\u22123,5E-2", -0.035),
        (".5", 0.5),
        ("20,000,000", 20_000_000),
        ("1.234,5", 1234.5),
        ("1,234.5", 1234.5),
        ("1\u202f234,5", 1234.5),
        ("1'234", 1234),
        ("１２", 12),
    ],
)
def test_numbers_as_people_write_them(text, number):
    assert parse_number(text) == number


@pytest.mark.parametrize("text", ["", "1,2,3", "10²", "1 2", "0x10", "1e", "--1"])
def test_other_text_is_no_number(text):
    with pytest.raises(InputError, match="not a number"):
        parse_number(text)


def test_a_comma_before_three_digits_needs_the_numbers_around_it():
    assert parse_number("1,500", ",") == 1.5
    for text, mark in (("1,500", None), ("1,500", "."), ("1.500", ",")):
        with pytest.raises(InputError, match=r"write 1\.5000 or 1500"):
            parse_number(text, mark)
