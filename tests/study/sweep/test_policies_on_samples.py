"""Every policy's plan, played as a waveform."""

import numpy as np
import pytest

from swipt_phy import run, transfer
from swipt_phy.control import POLICIES
from swipt_phy.scenario import PRESETS, load_scenario


@pytest.mark.slow
@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("preset", PRESETS)
def test_every_policy_passes_the_verdict(preset, policy):
    result = run(load_scenario(preset, {"policy": policy, "run.symbols": 400}))
    assert result.failures == ()
    assert any(subchannel.measured_snr_db is not None for subchannel in result.subchannels)
    assert result.measured_spectral_efficiency == pytest.approx(result.spectral_efficiency, abs=0.05)


@pytest.mark.parametrize(("policy", "streams"), [("paper", 2), ("optimal", 5)])
def test_the_counter_example_to_proposition_1_decodes(policy, streams):
    example = {"channel.downlink_gains": [8e-3, 4e-3, 3e-3, 2e-3, 1e-3], "mobile.circuit_power_w": 0.05}
    scenario = load_scenario("single-downlink-fixed", example | {"policy": policy, "run.symbols": 400})
    data = np.random.default_rng(0).bytes(100_000)
    received = transfer(scenario, data)
    assert received.data == data
    assert received.run.verdict == "pass"
    assert received.run.mobiles[0].measured_harvest_w == pytest.approx(0.05, rel=0.01)
    decoded = [each for each in received.run.subchannels if each.blocks and each.block_errors == 0]
    assert len(decoded) == streams
    assert all(each.measured_snr_db > 30 - each.tolerance_db for each in decoded)
