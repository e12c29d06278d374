"""Sound a channel, allocate power for its measured gains, play that allocation, and check it.

The transmitter's gain is never touched, and nobody needs to know what it is.
"""

import sys
from pathlib import Path

from swipt_phy import emulate, export, load_scenario, receive

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out") / "bench_sounding"
# Both exports share one scale, with room for the peaks of the planned 10 W.
FULL_SCALE_W = 250


def over_the_bench(recording):
    """Stands in for playing and capturing. Neither plan knows this channel, or the radio's 0.1 W."""
    bench = {"mobile": {"distances_m": 30}, "channel": {"fading_variance": 1, "noise_dbm": -35}}
    capture = recording.meta_path.with_name("rx.sigmf-meta")
    emulate(recording.meta_path, capture, scenario=bench, radio="usrp-b210", full_scale_w=0.1, force=True)
    return capture


def exported(scenario, name):
    return export(scenario, "usrp-b210", folder / name, full_scale_w=FULL_SCALE_W, force=True).recordings[0]


# 1. Sound with equal power, so that every sub-channel is measured. Relative gains say nothing of harvest.
settings = {"policy": "equal", "mobile.circuit_power_w": 0, "rate.max_qam": 4, "run.symbols": 1000}
flat = load_scenario("single-downlink-variable", settings)
probe = exported(flat, "sounding")
sounding = receive(over_the_bench(probe), probe.meta_path, gains_out=folder / "gains.csv", force=True)

# 2. Allocate for those gains and that noise: channel inversion, to 18 dB on every sub-channel.
measured = {"channel.gains_file": str(folder / "gains.csv"), "channel.noise_w": sounding.noise_w}
goal = {"policy": "optimal", "coding": "fixed", "rate.snr_threshold_db": 18, "rate.max_qam": 256}
planned = exported(load_scenario(flat, measured | goal), "allocated")

# 3. Play the allocation, and check it.
check = receive(over_the_bench(planned), planned.meta_path, check=True, tolerance_db=0.5)
for plan, got in zip(planned.subchannels, check.subchannels, strict=True):
    if plan.power_w:
        print(f"{plan.power_w:.2f} W: SNR {got.measured_snr_db:.1f} dB, planned {got.predicted_snr_db:.1f}")
print(f"{check.frames} frames, verdict: {check.verdict}", *check.failures, sep="\n")
