"""Who is sent what, and on which beam."""

from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Ints


@dataclass(frozen=True, kw_only=True, eq=False)
class Streams:
    """Arrays are by stream."""

    subchannels: Ints
    owners: Ints  # the mobile that its data is for, or from
    aims: Ints  # the mobile at which the beam of its tone points; or, on a link without tones, its own beam
    beams: Complexes | None = None  # weights for those beams instead, (n_streams, n_elements)


def layers_of(subchannels: Ints, n_subchannels: int) -> Ints:
    """Return each sub-channel's first stream, its second, and so on; -1 for none. -> (n_layers, K).

    A layer is what one OFDM grid can hold.
    """
    order = np.argsort(subchannels, kind="stable")
    ranks = np.arange(order.size) - np.searchsorted(subchannels[order], subchannels[order])
    layers = np.full((ranks.max() + 1, n_subchannels), -1)
    layers[ranks, subchannels[order]] = order
    return layers


def by_layer(values: Floats, layers: Ints) -> Floats:
    """Put each stream's value in its place, and 0 in the empty ones. (n_streams,) -> (n_layers, K)."""
    return np.where(layers >= 0, values[layers], 0.0)
