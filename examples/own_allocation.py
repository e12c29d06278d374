"""Check a power allocation of your own on a real waveform."""

import numpy as np

import swipt_phy as sp

scenario = sp.load_scenario("single-downlink-variable", {"mobile.circuit_power_dbm": 15}, seed=1)
paper = sp.allocate(scenario)
gains = np.array([subchannel.downlink_gain for subchannel in paper.subchannels])

# Our rule: power in proportion to the gain. The splitter is left to just power the circuit.
powers_w = scenario.base_station.power_w * gains / gains.sum()
result = sp.run(scenario, allocation=sp.Allocation(downlink_power_w=powers_w))

for k, stream in enumerate(result.subchannels):
    print(f"stream {k}: predicted {stream.predicted_snr_db:.2f} dB, measured {stream.measured_snr_db:.2f} dB")
print(f"ours {result.spectral_efficiency:.3f}, the paper's {paper.spectral_efficiency:.3f} bit/s/Hz")
print(result.verdict, *result.failures, sep="\n")
raise SystemExit(result.verdict == "fail")
