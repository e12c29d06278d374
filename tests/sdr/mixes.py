"""Captures with a random mix of faults, and their truth."""

import numpy as np

from benchmarks.accuracy.receiver_air import Air
from benchmarks.accuracy.receiver_faults import Bench
from tests.sdr.bench import FRAME


def random_bench(rng, n_frames):
    """Return a bench on which each kind of fault is present with a chance of about a half."""

    def some(most):
        return range(rng.integers(1, most + 1) * (rng.random() < 0.5))

    def place():
        return int(rng.integers(n_frames * FRAME))

    def imbalance():
        return tuple(rng.uniform(-1, 1, 2) * (1, 5) * (rng.random() < 0.4))

    def tone():
        level_db = rng.uniform(-25, 30)
        return rng.uniform(-8e6, 8e6), level_db, rng.choice([0, 0, 0.1, 1, 10])

    def burst():
        centre_hz, width_hz = rng.uniform(-6e6, 6e6), rng.choice([1e6, 4e6, 16e6])
        length = int(rng.choice([300, 1600, 6000]))
        return place(), length, rng.uniform(-15, 20), centre_hz - width_hz / 2, centre_hz + width_hz / 2

    echoes = ((int(rng.integers(1, 12)), 0.3j),) * int(rng.integers(2))
    return Bench(
        transmit_imbalance=imbalance(),
        air=Air(cfo_hz=rng.uniform(-250e3, 250e3), ppm=rng.uniform(-30, 30), dc=0.1, echoes=echoes),
        tones=tuple(tone() for _ in some(3)),
        bursts=tuple(burst() for _ in some(3)),
        steps=tuple((place(), rng.uniform(-6, 6), rng.choice([0, 0.5])) for _ in some(1)),
        receive_imbalance=imbalance(),
        gaps=tuple((place(), int(rng.choice([-1, 1]) * np.exp(rng.uniform(0, 9)))) for _ in some(2)),
    )
