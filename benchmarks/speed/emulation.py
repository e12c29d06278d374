"""Speed and memory of `emulate` on one core. Run as python -m benchmarks.speed.emulation."""

import os
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks.speed.timing import beside, command
from swipt_phy import emulate, export, load_scenario

REAL_PARTS = {"impairments.radio": "hackrf"}
MULTIPATH = {"channel.profile": "tdl-a", "channel.delay_spread_s": 50e-9}
PASSES = 20  # of the export, which last 1.2 s at 20 MS/s


def play_through_pipes(sent, folder, **options):
    """Loop an export from one `cat` to another. Their processor time is not counted, but our set-up is."""
    source, sink = folder / "source", folder / "sink"
    with (
        subprocess.Popen(["sh", "-c", 'cat "$@" > "$0"', source, *[sent.data_path] * PASSES]) as writer,
        subprocess.Popen(["cat", sink], stdout=subprocess.DEVNULL) as reader,
    ):
        try:
            result = emulate(source, sink, format="cf32", **options)
        except BaseException:
            writer.kill()
            reader.kill()
            raise
    assert result.samples >= PASSES * sent.samples


def through_pipes(yardstick, yardstick_samples, repeats=7):
    """Yield what is played with ideal front ends on `tdl-a`, its rate, and that over the yardstick's."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.mkfifo(folder / "source")
        os.mkfifo(folder / "sink")
        [sent] = export(load_scenario(overrides=MULTIPATH), "generic", folder / "export").recordings
        ways = {
            "an export": {"reference": sent.meta_path},
            "other samples": {"overrides": MULTIPATH, "sample_rate_hz": 20e6, "full_scale_w": 100.0},
        }
        works = [partial(play_through_pipes, sent, folder, **options) for options in ways.values()]
        for work in works:
            work()
        _, times_s, time_ratios = beside(yardstick, works, repeats)
    n_samples = PASSES * sent.samples
    for way, seconds, time_ratio in zip(ways, times_s, time_ratios, strict=True):
        yield way, n_samples / seconds, n_samples / yardstick_samples / time_ratio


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
