"""A link test for your own suite. Run it with: pytest examples/test_link.py"""

import pytest

import swipt_phy as sp

MESSAGE = b"sensor 7: 21.5 degrees\n" * 500


@pytest.mark.parametrize("preset", sp.PRESETS)
def test_message_arrives(preset):
    # At its threshold a code loses a block in some hundreds; 1 dB of margin makes that rare.
    scenario = sp.load_scenario(preset, {"rate.margin_db": 1, "run.symbols": 200})
    result = sp.transfer(scenario, MESSAGE)
    assert result.complete
    assert result.data == MESSAGE


def test_losses_are_marked():
    scenario = sp.load_scenario(
        "single-uplink-variable", {"impairments.excess_loss_db": 6, "run.symbols": 200}
    )
    result = sp.transfer(scenario, MESSAGE)
    assert not result.complete
    assert result.lost == ((0, len(MESSAGE)),)
