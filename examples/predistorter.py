"""A predistorter of your own wins back most of what an amplifier costs."""

import numpy as np

import swipt_phy as sp

scenario = sp.load_scenario("single-downlink-variable", {"run.symbols": 500})
LIMIT = np.sqrt(scenario.base_station.power_w * 10 ** (10 / 10))  # in √W, for a back-off of 10 dB


def amplifier(samples, sample_rate_hz):
    """Rapp's model, with a smoothness of 1."""
    return samples / np.sqrt(1 + abs(samples / LIMIT) ** 2)


def predistorted(samples, sample_rate_hz):
    """Its inverse comes first. Peaks that the amplifier cannot reach are held just below its limit."""
    reach = np.minimum(abs(samples / LIMIT), 0.999)
    return amplifier(samples / np.sqrt(1 - reach**2), sample_rate_hz)


def snr_db(parts):
    return np.mean([stream.measured_snr_db for stream in sp.run(scenario, parts=parts).subchannels])


ideal_db = snr_db({})
print(f"ideal hardware:     {ideal_db:.2f} dB")
for part in (amplifier, predistorted):
    print(f"{part.__name__:13} loses {ideal_db - snr_db({'amplifier': part}):.2f} dB")
