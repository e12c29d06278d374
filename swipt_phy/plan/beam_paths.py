"""A channel draw as the matrices D and E of `beam_problem`.

Let h_n be the row of amplitudes from the elements to a mobile's combiner output on subcarrier n. Over N
subcarriers, a beam w brings the mean power Σ |h_n w|² / N = ‖A w‖², where A has the rows h_n/√N. With the
singular value decomposition A = U S Vᴴ, the matrix S Vᴴ gives the same power in the fewest rows.
"""

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, squared
from swipt_phy.channel import Channel
from swipt_phy.channel.beams import directions
from swipt_phy.channel.draws import DOWN

_ROUNDING_LEVEL = 1e-9  # a singular value this far below the largest is no direction


def mean_paths(channel: Channel) -> tuple[Complexes, Complexes]:
    """Return D, for the data subcarriers, and E, for all. Their rows are in order of strength.

    -> (n_mobiles, n_subchannels, n_rows, n_elements) each
    """
    if channel.paths.way(DOWN).elements is None:
        # A mobile is reached in one direction, and only the gain in it changes with frequency.
        gains = squared(channel.combined(tones=False))
        steering = directions(channel.scenario)[:, None, None]
        data_amplitudes = np.sqrt(channel.on_data(gains).mean(axis=2))
        harvest_amplitudes = np.sqrt(gains.mean(axis=2))
        return data_amplitudes[..., None, None] * steering, harvest_amplitudes[..., None, None] * steering

    data_paths = []
    harvest_paths = []
    for mobile in range(channel.scenario.n_mobiles):
        amplitudes = subcarrier_paths(channel, mobile)
        data_paths.append(_fewest_rows(channel.on_data(amplitudes)))
        harvest_paths.append(_fewest_rows(amplitudes))
    n_rows = max(paths.shape[1] for paths in data_paths + harvest_paths)
    return _stacked(data_paths, n_rows), _stacked(harvest_paths, n_rows)


def subcarrier_paths(channel: Channel, mobile: int) -> Complexes:
    """Return the h_n of a channel with a path from each element. -> (n_subchannels, n_elements, N)."""
    elements = channel.paths.way(DOWN).elements
    assert elements is not None
    by_antenna = elements[mobile][..., channel.paths.places(tones=False)]
    return np.asarray(np.einsum("ak,aekn->ken", channel.antenna_weights(tones=False)[mobile], by_antenna))


def largest_shape(channel: Channel) -> tuple[int, int, int, int]:
    """Return the shape of `mean_paths` with the most rows that it can have, without its work."""
    scenario = channel.scenario
    elements = channel.paths.way(DOWN).elements
    if elements is None:
        return scenario.n_mobiles, scenario.channel.subchannels, 1, directions(scenario).shape[1]
    n_subchannels, n_subcarriers = channel.paths.places(tones=False).shape
    return scenario.n_mobiles, n_subchannels, n_subcarriers, elements.shape[2]


def rank_of(singular_values: Floats) -> int:
    """Return the highest rank of the matrices with these singular values on the last axis; at least 1."""
    ranks = (singular_values > _ROUNDING_LEVEL * singular_values[..., :1]).sum(axis=-1)
    return max(int(ranks.max()), 1)


def _fewest_rows(amplitudes: Complexes) -> Complexes:
    """Return S Vᴴ. (n_subchannels, n_elements, n_subcarriers) -> (n_subchannels, n_rows, n_elements)."""
    rows = amplitudes.mT / np.sqrt(amplitudes.shape[-1])
    _, singular_values, unit_rows = np.linalg.svd(rows, full_matrices=False)
    n_rows = rank_of(singular_values)
    return np.asarray(singular_values[:, :n_rows, None] * unit_rows[:, :n_rows])


def _stacked(paths_by_mobile: list[Complexes], n_rows: int) -> Complexes:
    """Stack the mobiles' paths, with rows of zeros where one has fewer."""
    return np.array(
        [np.pad(paths, ((0, 0), (0, n_rows - paths.shape[1]), (0, 0))) for paths in paths_by_mobile]
    )
