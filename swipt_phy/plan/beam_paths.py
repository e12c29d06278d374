"""A channel draw as the matrices D and E of `beam_problem`.

A beam w brings a mobile the mean power ‖D w‖² on a sub-channel's data subcarriers, and ‖E w‖² on all.
"""

from swipt_phy.base.arrays import Complexes
from swipt_phy.channel import Channel
from swipt_phy.rf.element_channel import with_zero_rows


def mean_paths(channel: Channel) -> tuple[Complexes, Complexes]:
    """Return D and E. Their rows are in order of strength.

    -> (n_mobiles, n_subchannels, n_rows, n_elements) each
    """
    antenna_weights = channel.antenna_weights(tones=False)
    subcarriers = channel.paths.frequencies(tones=False)
    data_paths = channel.array.covariance_factors(antenna_weights, channel.on_data_subcarriers(subcarriers))
    harvest_paths = channel.array.covariance_factors(antenna_weights, subcarriers)
    n_rows = max(data_paths.shape[2], harvest_paths.shape[2])
    return with_zero_rows(data_paths, n_rows), with_zero_rows(harvest_paths, n_rows)


def subcarrier_paths(channel: Channel, mobile: int) -> Complexes:
    """Return the elements' amplitudes at a combiner. -> (n_subchannels, n_elements, n_subcarriers)."""
    subcarriers = channel.paths.frequencies(tones=False)
    return channel.array.combiner_rows(mobile, channel.antenna_weights(tones=False), subcarriers)


def largest_shape(channel: Channel) -> tuple[int, int, int, int]:
    """Return the shape of `mean_paths` with the most rows that it can have, without its work."""
    array = channel.array
    n_subchannels, n_subcarriers = channel.paths.frequencies(tones=False).shape
    return channel.scenario.n_mobiles, n_subchannels, array.most_rows(n_subcarriers), array.n_elements
