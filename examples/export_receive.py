"""Export a message for a HackRF, get it back from a capture, and check the link against its plan.

`emulate` stands in for the radios and the air. With real ones, run the two saved scripts instead.
"""

import sys
from pathlib import Path

from swipt_phy import emulate, export, load_scenario, receive

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out") / "export_receive"
message = b"Power and data on one carrier. " * 1000

# The plan knows the radios' 8-bit converters and their crystals.
parts = {"impairments.radio": "hackrf", "impairments.aware": True}
scenario = load_scenario("single-downlink-variable", parts | {"run.symbols": 1000})
[sent] = export(scenario, "hackrf", folder, payload=message, force=True).recordings
print("To play:", *sent.play.lines)

air = emulate(sent.meta_path, folder / "rx.sigmf-meta", force=True)
print(f"The mobile harvests {1e3 * air.measured_harvest_w:.1f} mW.")

result = receive(air.meta_path, sent.meta_path, check=True)
print(f"{result.frames} frames, carrier offset {result.cfo_hz:.0f} Hz, verdict: {result.verdict}")
for k, part in enumerate(result.subchannels):
    print(f"sub-channel {k}: planned {part.predicted_snr_db:.1f} dB, measured {part.measured_snr_db:.1f} dB")
print("The message", "arrived whole." if result.payload == message else f"lacks bytes {result.missing}.")
