"""Flat channels: the paper's, or given gains. The same seed and draw give the same fading for every policy.

In the paper, antenna a of a mobile gets the amplitude √g Z_a under a perfect beam. g is the path gain, and
Z_a ~ CN(1, `channel.fading_variance`) is independent for each sub-channel, antenna and direction.
"""

import math

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, abs_squared
from swipt_phy.base.seeds import Purpose, Seeds
from swipt_phy.channel.motion import Fade, Move, still
from swipt_phy.rf.propagation import fading, path_gain
from swipt_phy.scenario import Scenario

# Indices on an axis of directions.
DOWN = 0
UP = 1
# A draw always holds this many antennas for a mobile, so that a policy that uses one meets the same channel.
DRAWN_ANTENNAS = 2
# Draws come in batches of about this many sub-channels, so any one of them is quick to reach.
_BATCH_SUBCHANNELS = 4096
_SECTOR_DEG = 50.0  # mobiles without given angles are spread evenly, this far to either side of broadside


def angles_deg(scenario: Scenario) -> tuple[float, ...]:
    """Return each mobile's azimuth from broadside."""
    if scenario.mobile.angles_deg is not None:
        return scenario.mobile.angles_deg
    if scenario.n_mobiles == 1:
        return (0.0,)
    return tuple(np.linspace(-_SECTOR_DEG, _SECTOR_DEG, scenario.n_mobiles).tolist())


def path_gains(scenario: Scenario) -> Floats:
    """Return the power gain from the whole array to one antenna of each mobile, without fading."""
    broadside_gains = path_gain(
        scenario.array_area_m2,
        scenario.mobile.aperture_m2,
        scenario.channel.wavelength_m,
        np.array(scenario.mobile.distances_m),
    )
    return broadside_gains * scan_gains(scenario)


def scan_gains(scenario: Scenario) -> Floats:
    """Return the share of the aperture that each mobile sees: 1, or the cosine of its azimuth."""
    if scenario.base_station.element_pattern == "flat":
        return np.ones(scenario.n_mobiles)
    return np.cos(np.radians(angles_deg(scenario)), dtype=np.float64)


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
    path_amplitudes = np.sqrt(path_gains(scenario))[mobile_of_subchannel, None]
    faded = move(Fade.OWN, _draw_fading(scenario, first_draw, n_draws), 1, channel.fading_variance)
    return passive(faded[..., :n_antennas] * path_amplitudes, antenna_axis=-1)


def passive(amplitudes: Complexes, antenna_axis: int) -> Complexes:
    """Scale down whatever would bring a mobile's antennas more than was sent.

    The mean gain is below 1, but close to the array a rare draw is not.
    """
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
    """Return Z. Each batch has its own random stream. -> (n_draws, direction, n_subchannels, 2)."""
    channel = scenario.channel
    end_draw = first_draw + n_draws
    batch_draws = math.ceil(_BATCH_SUBCHANNELS / channel.subchannels)
    batches = []
    for batch in range(first_draw // batch_draws, math.ceil(end_draw / batch_draws)):
        n_needed = min(batch_draws, end_draw - batch * batch_draws)
        rng = Seeds(scenario.seed).stream(Purpose.FADING, batch)
        shape = (n_needed, 2, channel.subchannels, DRAWN_ANTENNAS)
        batches.append(fading(channel.fading_variance, shape, rng))
    return np.concatenate(batches)[first_draw % batch_draws :]
