"""Flat channels: modelled, or given gains. The same seed and draw give the same fading for every policy.

Antenna a of a mobile gets the amplitude √(g s) Z_a under a perfect beam. g is the path gain, and s the
shadowing. Z_a is independent for each sub-channel, antenna and direction: Rician of mean power 1 where there
is a K-factor, and otherwise the paper's CN(1, `channel.fading_variance`).
"""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, abs_squared
from swipt_phy.base.seeds import Purpose, Seeds
from swipt_phy.channel.motion import Fade, Move, still
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.geometry import geometry_of

# Indices on an axis of directions.
DOWN = 0
UP = 1
# A draw always holds this many antennas for a mobile, so that a policy that uses one meets the same channel.
DRAWN_ANTENNAS = 2
# Draws come in batches of about this many sub-channels or paths, so any one of them is quick to reach.
_BATCH_SIZE = 4096
_Drawn = TypeVar("_Drawn", Floats, Complexes)


def shadowed_gains(scenario: Scenario, direction: int = DOWN, n_draws: int = 1) -> Floats:
    """Return g s, from each site to one antenna. -> (n_draws · n_mobiles, n_sites)."""
    gains = geometry_of(scenario, direction).path_gains * _draw_shadowing(
        scenario, scenario.channel.draw, n_draws
    )
    return gains.reshape(-1, scenario.n_sites)


def shadowing(scenario: Scenario, n_draws: int = 1) -> Floats:
    """Return s in the scenario's draw and those after it. -> (n_draws · n_mobiles, n_sites)."""
    return _draw_shadowing(scenario, scenario.channel.draw, n_draws).reshape(-1, scenario.n_sites)


def random_streams(
    scenario: Scenario, n_draws: int, purpose: Purpose, index: int = 0
) -> list[np.random.Generator]:
    """Return the generator of the scenario's draw, and of each after it."""
    first_draw = scenario.channel.draw
    return [Seeds(scenario.seed, first_draw + i).stream(purpose, index) for i in range(n_draws)]


def given_gains(scenario: Scenario) -> Floats:
    """Return the scenario's list or table of gains, with an axis of directions in front."""
    channel = scenario.channel
    return np.array([channel.downlink_gains, channel.uplink_gains or channel.downlink_gains])


def draw_coefficients(scenario: Scenario, first_draw: int, n_draws: int, move: Move = still) -> Complexes:
    """Return the amplitude of sub-channel k at mobile k mod M, of M, under a perfect beam.

    -> (n_draws, direction, n_subchannels, n_antennas)
    """
    channel = scenario.channel
    n_antennas = scenario.n_antennas
    if scenario.has_measured_gains:
        gains = given_gains(scenario)
        amplitudes = np.sqrt(gains / n_antennas).astype(np.complex128)  # the antennas share each gain evenly
        return np.broadcast_to(amplitudes[..., None], (n_draws, *gains.shape, n_antennas))
    mobile_of_subchannel = np.arange(channel.subchannels) % scenario.n_mobiles
    gains = np.array([geometry_of(scenario, direction).path_gains for direction in (DOWN, UP)])
    # (n_draws, direction, n_mobiles, 1): the only site's axis stands for that of the antennas.
    amplitudes = np.sqrt(gains * _draw_shadowing(scenario, first_draw, n_draws)[:, None])
    path_amplitudes = amplitudes[:, :, mobile_of_subchannel]
    faded = move(Fade.OWN, _draw_fading(scenario, first_draw, n_draws), *channel.flat_fading)
    return passive(faded[..., :n_antennas] * path_amplitudes, antenna_axis=-1)


def passive(amplitudes: Complexes, antenna_axis: int) -> Complexes:
    """Scale down whatever would bring a mobile's antennas more than was sent.

    The mean gain is below 1, but close to the array, or under strong shadowing, a draw may not be.
    """
    # This bound is far quicker to find than the norms, and nearly always settles it.
    if abs(amplitudes).max() ** 2 * amplitudes.shape[antenna_axis] < 1:
        return amplitudes
    norms = np.linalg.norm(amplitudes, axis=antenna_axis, keepdims=True)
    return np.asarray(amplitudes / np.maximum(norms, 1))


def gains_of(scenario: Scenario, coefficients: Complexes) -> Floats:
    """Return the power gains of `draw_coefficients` under maximum-ratio combining, Σ_a |h_a|².

    Given gains come back exactly, and rounding leaves none above 1. -> (n_draws, direction, n_subchannels)
    """
    if scenario.has_measured_gains:
        return np.tile(given_gains(scenario), (len(coefficients), 1, 1))
    return np.asarray(np.minimum(abs_squared(coefficients).sum(axis=-1), 1))


def _draw_fading(scenario: Scenario, first_draw: int, n_draws: int) -> Complexes:
    """Return Z. -> (n_draws, direction, n_subchannels, 2)."""
    channel = scenario.channel

    def draw_batch(batch: int, count: int) -> Complexes:
        rng = Seeds(scenario.seed).stream(Purpose.FADING, batch)
        return channel.flat_fading.draw((count, 2, channel.subchannels, DRAWN_ANTENNAS), rng)

    return _in_batches(draw_batch, channel.subchannels, first_draw, n_draws)


def _draw_shadowing(scenario: Scenario, first_draw: int, n_draws: int) -> Floats:
    """Return s = 10^(X / 10), with X ~ N(0, `shadowing_db`²). -> (n_draws, n_mobiles, n_sites)."""
    shape = (scenario.n_mobiles, scenario.n_sites)
    deviation_db = scenario.channel.shadowing_db
    if deviation_db == 0:
        return np.ones((n_draws, *shape))

    def draw_batch(batch: int, count: int) -> Floats:
        return Seeds(scenario.seed).stream(Purpose.SHADOWING, batch).standard_normal((count, *shape))

    return 10 ** (deviation_db / 10 * _in_batches(draw_batch, math.prod(shape), first_draw, n_draws))


def _in_batches(
    draw_batch: Callable[[int, int], _Drawn], draw_size: int, first_draw: int, n_draws: int
) -> _Drawn:
    """Join the batches that hold these draws. `draw_batch(number, count)` gives a batch's first draws."""
    end_draw = first_draw + n_draws
    batch_draws = math.ceil(_BATCH_SIZE / draw_size)
    batches = [
        draw_batch(batch, min(batch_draws, end_draw - batch * batch_draws))
        for batch in range(first_draw // batch_draws, math.ceil(end_draw / batch_draws))
    ]
    return np.concatenate(batches)[first_draw % batch_draws :]
