import signal
from pathlib import Path

import pytest

from swipt_phy.base.errors import InputError
from swipt_phy.inputs import output_folder, write_atomically


def content(folder):
    return {str(p.relative_to(folder)): p.is_file() and p.read_text() for p in folder.rglob("*")}


def export(folder, force, text, names=("a", "b"), then=lambda: None, replaces=()):
    with output_folder(folder, force, replaces) as staging:
        for name in names:
            (staging / name).write_text(text)
        then()


def interrupt():
    raise KeyboardInterrupt


def test_files_arrive_in_a_new_folder(tmp_path):
    export(tmp_path / "x" / "y", False, "1")
    assert content(tmp_path) == {"x": False, "x/y": False, "x/y/a": "1", "x/y/b": "1"}


def test_nothing_is_overwritten_without_force(tmp_path):
    (tmp_path / "b").write_text("old")
    with pytest.raises(InputError, match="b: already exists; pass --force"):
        export(tmp_path, False, "new")
    with pytest.raises(InputError, match="--force"):
        export(tmp_path, False, "new", then=lambda: pytest.fail("the work was begun"), replaces=["b"])
    assert content(tmp_path) == {"b": "old"}


def test_force_replaces_the_earlier_output_and_nothing_else(tmp_path):
    export(tmp_path, False, "old", ("a", "part-1", "part-2", "notes"))
    export(tmp_path, True, "new", ("a", "part-1"), replaces=["part-[0-9]"])
    assert content(tmp_path) == {"a": "new", "part-1": "new", "notes": "old"}


def test_force_never_removes_a_folder_or_writes_through_a_link(tmp_path):
    (tmp_path / "mine").write_text("mine")
    (tmp_path / "a").symlink_to("mine")
    (tmp_path / "b").mkdir()
    with pytest.raises(InputError, match="is a folder"):
        export(tmp_path, True, "new")
    export(tmp_path, True, "new", ["a"])
    assert content(tmp_path) == {"a": "new", "b": False, "mine": "mine"}


@pytest.mark.parametrize("stop", [interrupt, lambda: signal.raise_signal(signal.SIGTERM)])
def test_an_interruption_leaves_things_as_they_were(tmp_path, stop):
    export(tmp_path, False, "old")
    for folder in (tmp_path, tmp_path / "fresh"):
        with pytest.raises((KeyboardInterrupt, SystemExit)):
            export(folder, True, "new", then=stop)
    assert content(tmp_path) == {"a": "old", "b": "old"}


@pytest.mark.parametrize("failing_move", range(4))
def test_a_failure_while_moving_puts_the_old_files_back(tmp_path, monkeypatch, failing_move):
    export(tmp_path, False, "old")
    rename, moves = Path.rename, iter(range(99))

    def unreliable(source, target):
        if next(moves) == failing_move:
            raise OSError(28, "No space left on device")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", unreliable)
    with pytest.raises(InputError, match="No space left"):
        export(tmp_path, True, "new")
    assert content(tmp_path) == {"a": "old", "b": "old"}


def test_one_file_is_written_whole(tmp_path):
    write_atomically(tmp_path / "d" / "f", b"1")
    write_atomically(tmp_path / "d" / "f", b"2")
    for name, cause in {"d/f": "--force", "d": "cannot be written", "d/f/g": "cannot be written"}.items():
        with pytest.raises(InputError, match=cause):
            write_atomically(tmp_path / name, b"3", force=False)
    assert content(tmp_path) == {"d": False, "d/f": "2"}
