"""A long 64-QAM coded capture with noise, carrier and clock offsets."""

import numpy as np

from benchmarks.accuracy.receiver_air import Air
from swipt_phy import export, load_scenario

SNR_DB = 25


def make_capture(folder, n_bytes):
    rng = np.random.default_rng(0)
    scenario = load_scenario("single-downlink-variable", {"policy": "equal", "rate.max_qam": 64})
    [sent] = export(scenario, "generic", folder, payload=rng.bytes(600_000)).recordings
    loop = np.fromfile(sent.data_path, np.complex64, sent.loop_samples)
    # Whole samples of drift and whole turns of the carrier in a loop let the impaired loop repeat too.
    period = loop.size + round(30e-6 * loop.size)
    air = Air(cfo_hz=round(0.006 * period) / period * 20e6, ppm=1e6 * (period / loop.size - 1), dc=0.1)
    noise_w = np.var(loop) * 256 / 190 / 10 ** (SNR_DB / 10)
    impaired = air.carry(np.tile(loop, 3), noise_w, rng)[period // 2 :][:period]
    with (folder / "rx.cf32").open("wb") as file:
        while file.tell() < n_bytes:
            impaired.tofile(file)
