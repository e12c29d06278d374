import gc
import os
import shutil

import pytest

# The tests keep every core busy, and some count child processes. Those of the helper turn it on again.
os.environ["SWIPT_COMPILE_AHEAD"] = "0"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Otherwise Python searches the thousands of collected tests for garbage, again and again.
gc.set_threshold(50_000)


def pytest_collection_finish():
    gc.freeze()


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
