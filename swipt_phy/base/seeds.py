"""The independent random streams of one seed and channel draw."""

import enum
from dataclasses import dataclass

import numpy as np


class Purpose(enum.IntEnum):
    """What a stream is drawn for. Stored seeds depend on these numbers."""

    FADING = 0
    SIDELOBES = 1
    POINTING = 2
    ECHOES = 3
    DATA_FRAME = 4
    TONE_FRAME = 5
    TAPS = 6
    TRAINING = 7
    ELEMENTS = 8
    MOTION = 9
    SHADOWING = 10
    SITES = 11


@dataclass(frozen=True, slots=True)
class Seeds:
    """The user's seed, and the number of one draw of the channel under it."""

    seed: int
    draw: int = 0

    def stream(self, purpose: Purpose, index: int = 0) -> np.random.Generator:
        """Return a new generator, independent of any other purpose, draw or `index` (a frame, say)."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(purpose, self.draw, index)))
