import os
import shutil

import pytest


class SystemTool:
    """Finds programs that tests need. A missing one skips on a laptop and fails in CI."""

    def require(self, available, reason):
        if not available:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)

    def __call__(self, name):
        path = shutil.which(name)
        self.require(path, f"{name} is not installed")
        return path


@pytest.fixture(scope="session")
def system_tool():
    return SystemTool()
