import jsonschema
import pytest
import sigmf

from swipt_phy import export
from tests.sdr.bench import random_bytes, short


@pytest.fixture(autouse=True)
def trusted_sigmf_schema(monkeypatch):
    """`sigmf` checks its own schema before each file, which takes far longer than checking the file."""
    validator = jsonschema.validators.validator_for(sigmf.schema.get_schema())
    monkeypatch.setattr(validator, "check_schema", lambda schema: None)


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
