"""With ideal radios a frame passes the antennas in one call. The stages, one by one, are its twin."""

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.chain import air, uplink
from swipt_phy.dsp import antennas


@pytest.mark.parametrize("preset", ["multi-uplink-variable", "single-uplink-fixed", "multi-downlink-fixed"])
def test_without_noise_both_ways_give_the_same_samples(monkeypatch, preset):
    scenario = sp.load_scenario(preset, {"run.symbols": 20, "rate.fec": "none"})
    monkeypatch.setattr(antennas.NoiseSource, "add", lambda *_: None)
    for module in (air, uplink):
        monkeypatch.setattr(module, "Antennas", lambda *given: antennas.Antennas(*given[:-1], 0.0))
    quick = sp.run(scenario, keep_samples=True)
    for module in (air, uplink):
        monkeypatch.setattr(module, "Antennas", None)
        monkeypatch.setattr(module, "fft", type("NoKernel", (), {"is_native": lambda _: False}))
    slow = sp.run(scenario, keep_samples=True)

    assert quick.stages.keys() == slow.stages.keys()
    for name, samples in slow.stages.items():
        np.testing.assert_allclose(quick.stages[name], samples, atol=1e-5 * abs(samples).max(), err_msg=name)
    for ours, theirs in zip(quick.mobiles, slow.mobiles, strict=True):
        assert ours.measured_harvest_w == pytest.approx(theirs.measured_harvest_w, rel=1e-5, abs=0)
        assert (ours.sent_power_w or 0) == pytest.approx(theirs.sent_power_w or 0, rel=1e-5, abs=0)
