"""Export a message for a HackRF, and get it back from a capture.

A few lines of NumPy stand in for the radios. With real ones, run the two saved scripts instead.
"""

import sys
from pathlib import Path

import numpy as np

from swipt_phy import export, load_scenario, receive

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out") / "export_receive"
message = b"Power and data on one carrier. " * 1000

scenario = load_scenario("single-downlink-variable", {"rate.max_qam": 64, "run.symbols": 1000})
[sent] = export(scenario, "hackrf", folder, payload=message, force=True).recordings
print("To play:", *sent.play.lines)

# Start in mid-frame, tune 120 kHz off, and add noise.
samples = np.fromfile(sent.data_path, np.int8).astype(np.float32).view(np.complex64)[12_345:]
samples = samples * np.exp(2j * np.pi * 120e3 / 20e6 * np.arange(samples.size))
samples += np.random.default_rng(0).standard_normal(2 * samples.size).view(complex)
samples.astype(np.complex64).tofile(folder / "rx.cf32")

result = receive(folder / "rx.cf32", sent.meta_path, sample_rate_hz=20e6)
print(f"{result.frames} frames, carrier offset {result.cfo_hz:.0f} Hz")
for k, part in enumerate(result.subchannels):
    print(f"sub-channel {k}: SNR {part.measured_snr_db:.1f} dB, needs {part.required_snr_db:.1f} dB")
print("The message", "arrived whole." if result.payload == message else f"lacks bytes {result.missing}.")
