from types import SimpleNamespace

import psutil
import pytest

from swipt_phy.compute import memory

FREE = 9000
USED = 100


@pytest.mark.parametrize(
    ("groups", "limits", "expected"),
    [
        (None, {}, FREE),
        ("0::/\n", {"memory.max": "max"}, FREE),
        ("0::/\n", {"memory.max": 20000}, FREE),
        ("0::/\n", {"memory.max": 2000}, 2000 - USED),
        ("0::/job/step\n", {"job/memory.max": 3000, "job/step/memory.max": "max"}, 3000 - USED),
        ("0::/job\n", {"other/memory.max": 3000}, FREE),
        ("4:memory:/docker/a\n1:cpu:/\n", {"memory/memory.limit_in_bytes": 4000}, 4000 - USED),
    ],
)
def test_the_least_of_the_machine_and_its_control_groups(tmp_path, monkeypatch, groups, limits, expected):
    if groups:
        (tmp_path / "cgroup").write_text(groups)
    for name, limit in limits.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{limit}\n")
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_GROUPS_ROOT", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=FREE))
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: SimpleNamespace(rss=USED))
    assert memory.available_bytes() == expected
