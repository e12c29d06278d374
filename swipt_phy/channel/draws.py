"""A scenario's channel draws. The same seed and draw give the same fading for every policy."""

import math

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats
from swipt_phy.base.seeds import Purpose, Seeds
from swipt_phy.channel.motion import Fade, Move, still
from swipt_phy.rf.propagation import fading, path_gain
from swipt_phy.scenario import Scenario

DOWN, UP = 0, 1
# Draws come in batches of about this many sub-channels, so any one of them is quick to reach.
_BATCH_SUBCHANNELS = 4096
_SECTOR_DEG = 50.0


def angles_deg(scenario: Scenario) -> tuple[float, ...]:
    if scenario.mobile.angles_deg is not None:
        return scenario.mobile.angles_deg
    if scenario.n_mobiles == 1:
        return (0.0,)
    return tuple(np.linspace(-_SECTOR_DEG, _SECTOR_DEG, scenario.n_mobiles).tolist())


def path_gains(scenario: Scenario) -> Floats:
    """Return the gain to one antenna of each mobile, without fading."""
    distances_m = np.array(scenario.mobile.distances_m)
    wavelength_m = scenario.channel.wavelength_m
    areas_m2 = scenario.array_area_m2, scenario.mobile.aperture_m2
    return path_gain(*areas_m2, wavelength_m, distances_m) * scan_gains(scenario)


def scan_gains(scenario: Scenario) -> Floats:
    """Return the share of the aperture that each mobile sees."""
    if scenario.base_station.element_pattern == "flat":
        return np.ones(scenario.n_mobiles)
    return np.cos(np.radians(angles_deg(scenario)), dtype=np.float64)


def given_gains(scenario: Scenario) -> Floats:
    """Return the scenario's list or table of gains, for each direction."""
    channel = scenario.channel
    return np.array([channel.downlink_gains, channel.uplink_gains or channel.downlink_gains])


def draw_coefficients(scenario: Scenario, first_draw: int, n_draws: int, move: Move = still) -> Complexes:
    """Return amplitudes to mobile k mod M under a perfect beam. -> (n_draws, direction, K, n_antennas)."""
    channel, n_antennas = scenario.channel, scenario.n_antennas
    if scenario.has_measured_gains:
        gains = given_gains(scenario)
        amplitudes = np.sqrt(gains / n_antennas).astype(np.complex128)
        return np.broadcast_to(amplitudes[..., None], (n_draws, *gains.shape, n_antennas))
    path_amplitudes = np.sqrt(path_gains(scenario))[np.arange(channel.subchannels) % scenario.n_mobiles, None]
    faded = move(Fade.OWN, _draw_fading(scenario, first_draw, n_draws), 1, channel.fading_variance)
    coefficients = faded[..., :n_antennas] * path_amplitudes
    # The mean gain is below 1, but close to the array a rare draw is not.
    capped: Complexes = coefficients / np.maximum(np.linalg.norm(coefficients, axis=-1, keepdims=True), 1)
    return capped


def gains_of(scenario: Scenario, coefficients: Complexes) -> Floats:
    """-> (n_draws, direction, n_subchannels)."""
    if scenario.has_measured_gains:
        return np.tile(given_gains(scenario), (len(coefficients), 1, 1))
    return np.asarray(np.minimum((coefficients.real**2 + coefficients.imag**2).sum(axis=-1), 1))


def _draw_fading(scenario: Scenario, first_draw: int, n_draws: int) -> Complexes:
    channel, stop = scenario.channel, first_draw + n_draws
    batch = math.ceil(_BATCH_SUBCHANNELS / channel.subchannels)
    parts = []
    for index in range(first_draw // batch, math.ceil(stop / batch)):
        shape = (min(batch, stop - index * batch), 2, channel.subchannels, 2)
        parts.append(
            fading(channel.fading_variance, shape, Seeds(scenario.seed).stream(Purpose.FADING, index))
        )
    return np.concatenate(parts)[first_draw % batch :]
