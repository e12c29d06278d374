"""The array's elements, for a recording that has a channel for each."""

import numpy as np

from swipt_phy.base.arrays import Complexes
from swipt_phy.channel import Channel
from swipt_phy.rf.responses import Responses


def count_elements(channel: Channel) -> int:
    """Return how many send: in full duplex, half of the array."""
    return int(channel.beam_weights(tones=True).shape[1])


def misses_beams(channel: Channel) -> bool:
    """Whether the array forms other beams than the perfect ones, which are those that a file can hold."""
    parts = channel.scenario.impairments
    return parts.beam != "spherical" or bool(parts.pointing_error_deg)


def element_gains(responses: Responses, mobile: int, weights: Complexes) -> Complexes:
    """Return the amplitude from each element to the output of a mobile's combiner. -> (n_elements, fft_size).

    `weights` are all the mobiles', (n_mobiles, n_antennas, n_subchannels).
    """
    if responses.elements is None:
        gains = responses.combined(weights, uplink=False)[mobile]
        return np.outer(responses.downlink_beams.responses[mobile], gains)
    on_bins = weights[mobile][:, responses.layout.subchannel_of_bins]
    return np.asarray(np.einsum("af,aef->ef", on_bins, responses.elements[mobile]))
