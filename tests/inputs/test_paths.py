import unicodedata

import pytest

from swipt_phy.base.errors import InputError
from swipt_phy.inputs import bundled_names, find_file, read_toml, resolve_path


@pytest.mark.parametrize(
    ("name", "written", "encoding"),
    [
        ("mes données/é.csv", "mes données/é.csv", "cp1252"),
        ("data/table.csv", "data\\table.csv", "utf-8"),
        ("data/gains.csv", "DATA\\Gains.CSV", "utf-16"),
        (unicodedata.normalize("NFD", "é.csv"), "é.csv", "utf-8"),
        ("усиление.csv", "усиление.csv", "cp1251"),
        ("表示.csv", "表示.csv", "cp932"),
    ],
)
def test_a_path_in_a_file_finds_its_neighbour(tmp_path, name, written, encoding):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).touch()
    (tmp_path / "s.toml").write_text(f'file = "{written}"', encoding=encoding)
    assert resolve_path(read_toml(tmp_path / "s.toml")["file"], tmp_path).samefile(tmp_path / name)


def test_a_missing_path_is_returned_for_the_reader_to_name(tmp_path):
    assert resolve_path("a\\b.csv", tmp_path) == tmp_path / "a" / "b.csv"


def test_bundled_names_match_in_any_case_and_files_are_relative(tmp_path):
    assert "default" in bundled_names("waveforms")
    assert find_file("USRP_B210", "hw_configs", "radio").name == "usrp-b210.toml"
    (tmp_path / "mine.toml").touch()
    assert find_file("mine.toml", "hw_configs", "radio", tmp_path) == tmp_path / "mine.toml"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("hakrf", "did you mean hackrf"),
        ("b210", "did you mean usrp-b210"),
        ("zzz", "choose"),
        ("a.toml", "no such"),
        ("", "choose"),
    ],
)
def test_an_unknown_name_gets_the_nearest(tmp_path, name, message):
    with pytest.raises(InputError, match=f"^radio: .*{message}"):
        find_file(name, "hw_configs", "radio", tmp_path)


def test_an_export_folder_does_not_hide_a_profile_of_the_same_name(tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine.toml").touch()
    assert find_file("mine", "hw_configs", "radio", tmp_path) == tmp_path / "mine.toml"
