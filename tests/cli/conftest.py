import pytest

from swipt_phy.cli.app import main


@pytest.fixture
def swipt(capsys):
    """Run the command in this process, and return its exit status, stdout and stderr."""

    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return (stop.value.code, *capsys.readouterr())

    return call
