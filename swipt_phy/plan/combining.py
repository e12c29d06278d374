"""The mobiles' antenna weights, to receive or send: (n_mobiles, n_antennas, n_subchannels)."""

import numpy as np

from swipt_phy.arrays import Complexes, Floats
from swipt_phy.chain.responses import Responses
from swipt_phy.rf import combiner
from swipt_phy.scenario import Scenario


def tone_weights(scenario: Scenario, responses: Responses, powers_w: Floats) -> Complexes:
    return _weights(scenario, responses.beamed_downlink, powers_w)


def data_weights(scenario: Scenario, responses: Responses, powers_w: Floats) -> Complexes:
    return _weights(
        scenario, responses.uplink if responses.is_uplink else responses.beamed_downlink, powers_w
    )


def _weights(scenario: Scenario, paths: Complexes, powers_w: Floats) -> Complexes:
    if paths.shape[1] == 1:
        return np.ones_like(paths)
    if scenario.users == "multi":
        # One of many mobiles takes its own sub-channel's weights for the whole band.
        own = paths[np.arange(len(paths)), :, np.arange(len(paths))].T
        return np.broadcast_to(combiner.mrc_weights(own).T[..., None], paths.shape)
    if scenario.impairments.combiner == "analogue":
        return combiner.wideband_weights(paths[0], powers_w)[None]
    return combiner.mrc_weights(paths[0])[None]
