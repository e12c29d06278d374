"""Export, emulate and check each preset on each radio, or on the radios named as arguments."""

import sys
import tempfile
from pathlib import Path

import numpy as np

import swipt_phy as sp
from swipt_phy.inputs import bundled_names

# A LimeSDR stops at 3.8 GHz; the larger array keeps the gain.
LIME = {"channel.carrier_hz": 2.4e9, "base_station.aperture_m2": 6}


def round_trip(scenario, radio, folder):
    """Return the worst SNR gap of a stream and of a tone, the worst harvest gap, and what went wrong."""
    payload = np.random.default_rng(0).bytes(3000 if scenario.link == "uplink" else 100_000)
    exported = sp.export(scenario, radio, folder, payload=payload, force=True)
    mobiles, out = sp.run(exported.scenario).mobiles, folder / "rx.sigmf-meta"
    gaps, faults = {"data": [0], "tones": [0], "harvest": [0]}, []
    for sent in exported.recordings:
        merged = np.zeros(len(payload), np.uint8)
        for mobile in sorted({part.mobile for part in sent.subchannels if part.predicted_snr_db is not None}):
            air = sp.emulate(sent.meta_path, out, mobile=mobile, force=True)
            got = sp.receive(out, sent.meta_path, check=True, tolerance_db=0.5)
            faults += got.failures
            own = [part for part in got.subchannels if part.mobile == mobile and part.predicted_snr_db]
            gaps[sent.content] += [part.measured_snr_db - part.predicted_snr_db for part in own]
            if air.measured_harvest_w:
                gaps["harvest"].append(
                    100 * (air.measured_harvest_w / mobiles[mobile].measured_harvest_w - 1)
                )
            if got.payload:
                merged |= np.frombuffer(got.payload, np.uint8)
        if sent.payload_bytes and merged.tobytes() != payload:
            faults.append(f"{sent.name}: the payload differs")
    sp.emulate(sent.meta_path, out, overrides={"impairments.excess_loss_db": 2}, force=True)
    if sp.receive(out, sent.meta_path, check=True).verdict == "pass":
        faults.append("2 dB of loss passes")
    return [max(each, key=abs) for each in gaps.values()], faults


def main():
    for radio in sys.argv[1:] or bundled_names("hw_configs"):
        parts = {} if radio == "generic" else {"impairments.radio": radio, "impairments.aware": True}
        for preset in sp.PRESETS:
            with tempfile.TemporaryDirectory() as folder:
                scenario = sp.load_scenario(preset, parts | (LIME if radio == "limesdr" else {}))
                gaps, faults = round_trip(scenario, radio, Path(folder))
            figures = "streams {:+.2f} dB, tones {:+.2f} dB, harvest {:+.2f} %".format(*gaps)
            print(f"{radio:10} {preset:25} {figures}", *faults, flush=True)


if __name__ == "__main__":
    main()
