"""How often the synchroniser finds frames, how often it invents them, and what it costs in SNR.

Usage: python -m benchmarks.accuracy.receiver_sync [detection] [noise] [loss]
"""

import sys
from dataclasses import replace

import numpy as np

from benchmarks.accuracy.receiver_air import DEFAULT, Air, loss_db, send
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.receiver import Synchroniser

POWERS = {"5 of 5": np.ones(5), "1 of 5": np.eye(5)[2], "1 of 8": np.eye(8)[0]}
ECHOES = ((3, 0.5j), (11, -0.3), (24, 0.15))


def random_air(rng):
    return Air(cfo_hz=rng.uniform(-300e3, 300e3), ppm=rng.uniform(-50, 50), delay=rng.random(), dc=0.3)


def detection(rng, n_frames=2000):
    """Each frame comes alone, so none is found by following another."""
    print(f"Lone frames found, of {n_frames}: at 3 dB, at 3 dB with echoes, at 0 dB")
    for name, powers in POWERS.items():
        layout = FrameLayout(DEFAULT, powers.size, 100)
        synchroniser = Synchroniser(layout, powers)
        counts = []
        for snr_db, echoes in ((3, ()), (3, ECHOES), (0, ())):
            found = 0
            for number in range(n_frames):
                air = replace(random_air(rng), echoes=echoes)
                echo_gain = np.mean(np.abs(air.response(layout.subcarriers, 256)) ** 2, axis=1)
                snr = powers * 10 ** (snr_db / 10) / echo_gain
                samples, _ = send(layout, snr, [number], air, rng, silence=int(rng.integers(300, 900)))
                found += [frame.number for frame in synchroniser.receive(samples)] == [number]
            counts.append(found)
        print(f"  {name}: {counts}", flush=True)


def noise(rng, n_blocks=50, block=2_030_240):
    for name, powers in POWERS.items():
        synchroniser = Synchroniser(FrameLayout(DEFAULT, powers.size, 100), powers)
        blocks = (rng.standard_normal(2 * block, np.float32).view(np.complex64) for _ in range(n_blocks))
        n_found = sum(len(synchroniser.receive(samples)) for samples in blocks)
        print(f"Frames in {n_blocks * block:.3g} samples of noise, {name}: {n_found}", flush=True)


def loss(rng, n_frames=100, levels_db=(3, 10, 20, 35, 50)):
    print(f"Loss in dB of the worst stream against perfect knowledge, at {levels_db} dB")
    for name, powers in POWERS.items():
        layout = FrameLayout(DEFAULT, powers.size, 100)
        for echoes in ((), ECHOES):
            air = Air(cfo_hz=-300e3, ppm=50, delay=0.4, dc=0.3, echoes=echoes)
            losses_db = []
            for snr_db in levels_db:
                snr = powers * 10 ** (snr_db / 10)
                samples, data = send(layout, snr, range(n_frames), air, rng)
                frames = Synchroniser(layout, powers).receive(samples)
                losses_db.append(f"{loss_db(layout, snr, air, frames, data).max():5.2f}")
            print(f"  {name}, {'echoes' if echoes else 'flat  '}:", *losses_db, flush=True)


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (detection, noise, loss)}
    for job in sys.argv[1:] or jobs:
        jobs[job](np.random.default_rng(0))
