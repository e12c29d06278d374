"""Speed and memory of `emulate` on one core. Run as python -m benchmarks.speed.emulation."""

import tempfile
import time
from pathlib import Path

from benchmarks.speed.timing import command
from swipt_phy import emulate, export, load_scenario

REAL_PARTS = {"impairments.radio": "hackrf"}


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        out = folder / "rx.sigmf-meta"
        for symbols in (4000, 40_000):
            scenario = load_scenario(overrides={"run.symbols": symbols})
            [sent] = export(scenario, "generic", folder, payload=bytes(10**5), force=True).recordings
            _, memory_mb = command("emulate", sent.meta_path, "--out", out, "--force")
            print(f"{sent.samples:,} samples: {memory_mb:.0f} MB")
        (raw := folder / "any.cf32").symlink_to(sent.data_path)
        for label, path, overrides in (
            ("an export", sent.meta_path, {}),
            ("another file", raw, {}),
            ("an export, with a HackRF's parts", sent.meta_path, REAL_PARTS),
        ):
            timings_s = []
            for _ in range(3):
                start_s = time.process_time()
                emulate(path, out, sample_rate_hz=20e6, overrides=overrides, force=True)
                timings_s.append(time.process_time() - start_s)
            print(f"{label}: {sent.samples / min(timings_s) / 1e6:.1f} MS/s")


if __name__ == "__main__":
    main()
