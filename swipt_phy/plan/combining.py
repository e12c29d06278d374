"""The mobiles' antenna weights, to receive or send: (n_mobiles, n_antennas, n_subchannels)."""

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Ints
from swipt_phy.rf import combiner
from swipt_phy.rf.responses import Responses
from swipt_phy.scenario import Scenario


def tone_weights(scenario: Scenario, responses: Responses, powers_w: Floats) -> Complexes:
    return _weights(
        scenario, responses, responses.downlink, responses.layout.tone_subcarriers[:, None], powers_w
    )


def data_weights(scenario: Scenario, responses: Responses, powers_w: Floats | None) -> Complexes:
    """Without `powers_w`, each sub-channel has its own weights whatever the scenario's combiner."""
    paths = responses.uplink if responses.is_uplink else responses.downlink
    return _weights(scenario, responses, paths, responses.layout.subcarriers, powers_w)


def _weights(
    scenario: Scenario, responses: Responses, paths: Complexes, subcarriers: Ints, powers_w: Floats | None
) -> Complexes:
    own = paths[responses.owners[:, None], :, subcarriers].transpose(2, 0, 1)
    if responses.n_mobiles > 1:
        # One of many mobiles takes its own sub-channel's weights for the whole band.
        return np.repeat(combiner.subchannel_weights(own).T[..., None], len(subcarriers), axis=-1)
    if scenario.impairments.combiner == "analogue" and powers_w is not None and len(own) > 1:
        whole_band = (own * np.sqrt(powers_w)[:, None]).reshape(len(own), 1, -1)
        return np.repeat(combiner.subchannel_weights(whole_band), len(subcarriers), axis=-1)[None]
    return combiner.subchannel_weights(own)[None]
