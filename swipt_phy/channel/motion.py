"""Clarke's fading: what is scattered changes as a mobile moves, with the correlation ρ(t) = J0(2π f_D t).

f_D = v / λ is the largest Doppler shift. Each path has a process of unit power of its own, a sum of R rays
with the angles of arrival α_r and the random phases φ_r:

    g(t) = Σ_r exp(j (2π f_D t cos α_r + φ_r)) / √R.

The scenario's draw h has the mean μ and the variance σ². It is tied to g as Gaussian variables are:

    h(t) = μ + ρ(t) (h − μ) + σ (g(t) − ρ(t) g(0)).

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

_RAYS = 128  # R; their sum's distribution is within 0.1 % of a Gaussian's
# g is made for blocks of n × n slots. These bound paths times rays times n, and n itself.
_MOST_VALUES = 2**21
_MOST_SIDE = 64


class Fade(enum.IntEnum):
    """The sets of paths that a draw may have. Each moves by a random stream of its own."""

    OWN = 0  # flat: each mobile on its own sub-channels
    TAPS = 1  # of a delay profile
    OTHERS_DOWN = 2  # flat: each mobile on the others' sub-channels
    OTHERS_UP = 3
    ELEMENTS_DOWN = 4  # of each site, or of each element where the scatterers lie round the array
    ELEMENTS_UP = 5


# Takes a set of paths as drawn, with its mean and variance, and returns it at another time.
Move = Callable[[Fade, Complexes, Floats | float, Floats | float], Complexes]


def still(_fade: Fade, drawn: Complexes, _mean: Floats | float, _variance: Floats | float) -> Complexes:
    return drawn


def doppler_hz(scenario: Scenario) -> float:
    """Return f_D; 0 where nothing fades."""
    if not has_fading(scenario):
        return 0.0
    return scenario.mobile.speed_m_per_s / scenario.channel.wavelength_m


class Motion:
    """Makes the `Move` that takes a scenario's draw to a later slot."""

    def __init__(self, scenario: Scenario, slot_s: float) -> None:
        self._seeds = scenario.seeds
        self._doppler_rad_per_slot = 2 * math.pi * doppler_hz(scenario) * slot_s
        self._processes: dict[Fade, _SumOfRays] = {}

    def at(self, slot: int) -> Move:
        if slot == 0 or self._doppler_rad_per_slot == 0:
            return still

        def move(fade: Fade, drawn: Complexes, mean: Floats | float, variance: Floats | float) -> Complexes:
            return np.asarray(self._in_slots(slot, 1, fade, drawn, mean, variance)[0])

        return move

    def over(self, first: int, count: int) -> Move:
        """Paths whose first axis has one entry come back with one for each of these slots."""

        def move(fade: Fade, drawn: Complexes, mean: Floats | float, variance: Floats | float) -> Complexes:
            return self._in_slots(first, count, fade, drawn, mean, variance)[:, 0]

        return move

    def _in_slots(
        self,
        first: int,
        count: int,
        fade: Fade,
        drawn: Complexes,
        mean: Floats | float,
        variance: Floats | float,
    ) -> Complexes:
        """Return h(t). -> (count, *drawn.shape)."""
        if fade not in self._processes:
            rng = self._seeds.stream(Purpose.MOTION, fade)
            self._processes[fade] = _SumOfRays(drawn.size, self._doppler_rad_per_slot, rng)
        process = self._processes[fade]
        correlations = scipy.special.j0(self._doppler_rad_per_slot * (first + np.arange(count)))
        innovations = process.in_slots(first, count) - correlations[:, None] * process.initial
        innovations = innovations.reshape(count, *drawn.shape)
        correlations = correlations.reshape(count, *[1] * drawn.ndim)
        return np.asarray(mean + correlations * (drawn - mean) + np.sqrt(variance) * innovations)


class _SumOfRays:
    """g for each of many paths. Their rays differ in angle as well as phase, so they stay uncorrelated."""

    initial: Complexes  # g(0), (n_paths,)

    def __init__(self, n_paths: int, doppler_rad_per_slot: float, rng: np.random.Generator) -> None:
        if n_paths > MAX_MOVING_PATHS:
            raise InputError(
                f"mobile.speed_m_per_s: at most {MAX_MOVING_PATHS:,} paths can fade over time, but this "
                f"channel has {n_paths:,}; use fewer mobiles, elements or sub-channels"
            )
        # Evenly spaced over a half-turn, from a random start. Arrays are (n_paths, n_rays).
        angles_rad = np.pi * (np.arange(_RAYS) + rng.random((n_paths, 1))) / _RAYS
        self._rad_per_slot = doppler_rad_per_slot * np.cos(angles_rad)
        self._initial_phasors = np.exp(2j * np.pi * rng.random((n_paths, _RAYS))) / math.sqrt(_RAYS)
        self.initial = self._initial_phasors.sum(axis=1)

        self._side = min(max(_MOST_VALUES // (n_paths * _RAYS), 1), _MOST_SIDE)
        self._rotations = np.exp(1j * self._rad_per_slot[..., None] * np.arange(self._side))
        self._cached: tuple[int, Complexes] | None = None  # the last block's number, and its values

    def in_slots(self, first: int, count: int) -> Complexes:
        """-> (count, n_paths)."""
        block, offset = divmod(first, self._side**2)
        if self._cached is None or self._cached[0] != block:
            self._cached = (block, self._make_block(block))
        values = self._cached[1][offset : offset + count]
        if len(values) == count:
            return values
        return np.concatenate([values, self.in_slots(first + len(values), count - len(values))])

    def _make_block(self, block: int) -> Complexes:
        """Return g in n² slots, (n², n_paths), with only 2n exponentials for each ray.

        In the slot t = t_i + k, a ray has its phasor at t_i times its rotation in k slots. So the sum over
        the rays is a matrix product, with a row for each t_i and a column for each k.
        """
        row_starts = (block * self._side + np.arange(self._side)) * self._side
        phasors = self._initial_phasors[:, None] * np.exp(
            1j * self._rad_per_slot[:, None] * row_starts[:, None]
        )
        return np.asarray((phasors @ self._rotations).reshape(len(phasors), -1).T)
