import pytest

from swipt_phy.sdr import export
from tests.sdr.bench import random_bytes, short


@pytest.fixture(scope="session")
def payload():
    return random_bytes(45_000)


@pytest.fixture(scope="session")
def sent(tmp_path_factory, payload):
    """Four frames of 64-QAM that hold `payload`."""
    scenario = short(policy="equal", rate__max_qam=64)
    [recording] = export(scenario, "generic", tmp_path_factory.mktemp("sent"), payload=payload).recordings
    assert recording.frames == 4
    return recording
