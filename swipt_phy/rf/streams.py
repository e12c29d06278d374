"""The streams of a link: the sub-channel, the mobile and the beam of each."""

from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Ints


@dataclass(frozen=True, kw_only=True, eq=False)
class Streams:
    """A stream is one signal on one sub-channel. Arrays are (n_streams,)."""

    subchannels: Ints
    owners: Ints  # the mobile that its data is for, or from
    # The mobile at which its beam points: the beam of its tone or, without tones, of its data.
    beam_targets: Ints
    beams: Complexes | None = None  # weights for those beams instead, (n_streams, n_elements)


def layers_of(subchannels: Ints, n_subchannels: int) -> Ints:
    """Return each sub-channel's first stream, its second, and so on; -1 for none.

    A layer is what one OFDM grid can hold. (n_streams,) -> (n_layers, n_subchannels).
    """
    streams = np.argsort(subchannels, kind="stable")
    sorted_subchannels = subchannels[streams]
    # In that order, a stream's layer is how far it stands behind the first stream of its sub-channel.
    first_on_subchannel = np.searchsorted(sorted_subchannels, sorted_subchannels)
    layer_of_stream = np.arange(streams.size) - first_on_subchannel
    layers = np.full((layer_of_stream.max() + 1, n_subchannels), -1)
    layers[layer_of_stream, sorted_subchannels] = streams
    return layers


def by_layer(values: Floats, layers: Ints) -> Floats:
    """Arrange the streams' values as `layers`, with 0 for none. (n_streams,) -> (n_layers, n_subchannels)."""
    return np.where(layers >= 0, values[layers], 0.0)
