"""Clarke's fading: what is scattered changes as a mobile moves, with the correlation J0(2π t v / λ).

Each path has a process g of its own, a sum of rays from all round. It is tied to the scenario's draw h as
Gaussian variables are: h(t) = mean + ρ(t) (h − mean) + σ (g(t) − ρ(t) g(0)), with ρ that correlation.
So the first slot is the draw, and every slot has the draw's distribution.
"""

import enum
import math
from collections.abc import Callable

import numpy as np
import scipy

from swipt_phy.base.arrays import Complexes, Floats
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_MOVING_PATHS
from swipt_phy.base.seeds import Purpose
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.scenario import has_fading

_RAYS = 128  # their sum's distribution is within 0.1 % of a Gaussian's
# Slots are made in blocks of n × n. This bounds the values held, and the other n.
_MOST_VALUES, _MOST_SIDE = 2**21, 64


class Fade(enum.IntEnum):
    """The sets of paths that a draw may have."""

    OWN = 0
    TAPS = 1
    OTHERS_DOWN = 2
    OTHERS_UP = 3
    ELEMENTS_DOWN = 4
    ELEMENTS_UP = 5


# Takes a set of paths as drawn, with its mean and variance, and returns it at another time.
Move = Callable[[Fade, Complexes, Floats | float, Floats | float], Complexes]


def still(_fade: Fade, drawn: Complexes, _mean: Floats | float, _variance: Floats | float) -> Complexes:
    return drawn


def doppler_hz(scenario: Scenario) -> float:
    """The largest shift; 0 where nothing fades."""
    return has_fading(scenario) * scenario.mobile.speed_m_per_s / scenario.channel.wavelength_m


class Motion:
    def __init__(self, scenario: Scenario, slot_s: float) -> None:
        self._seeds, self._turn_rad = scenario.seeds, 2 * math.pi * doppler_hz(scenario) * slot_s
        self._rays: dict[Fade, _Rays] = {}

    def at(self, slot: int) -> Move:
        return self._move(slot, 0) if slot and self._turn_rad else still

    def over(self, first: int, count: int) -> Move:
        """Paths whose first axis has one entry come back with one for each of these slots."""
        return self._move(first, count)

    def _move(self, first: int, count: int) -> Move:
        def move(fade: Fade, drawn: Complexes, mean: Floats | float, variance: Floats | float) -> Complexes:
            if fade not in self._rays:
                self._rays[fade] = _Rays(drawn.size, self._turn_rad, self._seeds.stream(Purpose.MOTION, fade))
            rays, slots = self._rays[fade], first + np.arange(count or 1)
            kept = scipy.special.j0(self._turn_rad * slots)[:, None]
            fresh = (rays.sums(first, slots.size) - kept * rays.first).reshape(-1, *drawn.shape)
            moved = mean + kept.reshape(-1, *[1] * drawn.ndim) * (drawn - mean) + np.sqrt(variance) * fresh
            return np.asarray(moved[:, 0] if count else moved[0])

        return move


class _Rays:
    """Paths differ in their rays' angles as well as phases, so that they stay uncorrelated over time."""

    def __init__(self, n_paths: int, turn_rad: float, rng: np.random.Generator) -> None:
        if n_paths > MAX_MOVING_PATHS:
            raise InputError(
                f"mobile.speed_m_per_s: at most {MAX_MOVING_PATHS:,} paths can fade over time, but this "
                f"channel has {n_paths:,}; use fewer mobiles, elements or sub-channels"
            )
        self._turns_rad = turn_rad * np.cos(np.pi * (np.arange(_RAYS) + rng.random((n_paths, 1))) / _RAYS)
        self._phasors = np.exp(2j * np.pi * rng.random((n_paths, _RAYS))) / math.sqrt(_RAYS)
        self._side = min(max(_MOST_VALUES // (n_paths * _RAYS), 1), _MOST_SIDE)
        self._steps = np.exp(1j * self._turns_rad[..., None] * np.arange(self._side))
        self._block, self._sums = -1, np.zeros((0, n_paths), np.complex128)
        self.first: Complexes = self._phasors.sum(axis=1)

    def sums(self, first: int, count: int) -> Complexes:
        """-> (count, n_paths)."""
        block, place = divmod(first, self._side**2)
        if block != self._block:
            starts = (block * self._side + np.arange(self._side)) * self._side
            phasors = self._phasors[:, None] * np.exp(1j * self._turns_rad[:, None] * starts[:, None])
            self._block, self._sums = block, (phasors @ self._steps).reshape(len(phasors), -1).T
        found = self._sums[place : place + count]
        return (
            found if len(found) == count else np.r_[found, self.sums(first + len(found), count - len(found))]
        )
