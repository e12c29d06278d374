import shutil
from pathlib import Path

import pytest

import swipt_phy as sp


@pytest.fixture
def blocks(tmp_path):
    """Return a package in a copy of the install, with a kernel that calls one in another file."""
    folder = tmp_path / "swipt_phy" / "blocks"
    folder.mkdir(parents=True)
    install = Path(sp.__file__).parent
    shutil.copy(install / "__init__.py", folder.parent)
    for package in ("base", "compute"):
        shutil.copytree(install / package, folder.with_name(package), ignore=shutil.ignore_patterns("__py*"))
    head = "from swipt_phy.compute.jit import kernel\n"
    (folder / "inner.py").write_text(head + "@kernel\ndef inner(): return 16")
    (folder / "outer.py").write_text(head + "from .inner import inner\n@kernel\ndef outer(): return inner()")
    return folder
