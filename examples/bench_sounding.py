"""Sound a channel, allocate power for its measured gains, play that allocation, and check it."""

import sys
from pathlib import Path

import numpy as np

from swipt_phy import export, load_scenario, receive

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out") / "bench_sounding"


def over_the_bench(recording):
    """Stands in for playing at the planned power and capturing: a loss, an echo and noise."""
    samples = np.fromfile(recording.data_path, np.complex64) * np.sqrt(recording.full_scale_w)
    samples = 0.01 * (samples + 0.7j * np.roll(samples, 1))
    samples += 0.003 * np.random.default_rng(0).standard_normal(2 * samples.size).view(complex)
    samples.astype(np.complex64).tofile(path := recording.data_path.with_name("rx.cf32"))
    return path


# 1. Sound with equal power, so that every sub-channel is measured.
flat = load_scenario("single-downlink-variable", {"policy": "equal", "run.symbols": 1000})
[probe] = export(flat, "generic", folder / "sounding", force=True).recordings
sounding = receive(over_the_bench(probe), probe.meta_path, gains_out=folder / "gains.csv", force=True)

# 2. Allocate for those gains and that noise. Relative gains say nothing of harvest, so leave it out.
measured = {"channel.gains_file": str(folder / "gains.csv"), "channel.noise_w": sounding.noise_w}
scenario = load_scenario(flat, measured | {"policy": "optimal", "mobile.circuit_power_w": 0})

# 3. Play the allocation, and compare.
[planned] = export(scenario, "generic", folder / "allocated", force=True).recordings
check = receive(over_the_bench(planned), planned.meta_path)
for plan, got in zip(planned.subchannels, check.subchannels, strict=True):
    print(
        f"{plan.power_w:.2f} W: planned {plan.predicted_snr_db:.1f} dB, measured {got.measured_snr_db:.1f} dB"
    )
print(f"{check.frames} frames, {sum(part.block_errors for part in check.subchannels)} blocks lost")
