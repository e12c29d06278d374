"""A measured response between and beyond the waveform's bins."""

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats
from swipt_phy.channel.channel import Channel
from swipt_phy.channel.draws import DOWN, UP
from swipt_phy.channel.shapes import used_part
from swipt_phy.rf.responses import Responses

_MOST_VALUES = 2**22  # that are interpolated at once


def measured_gain(
    channel: Channel,
    responses: Responses,
    direction: int,
    mobile: int,
    weights: Complexes,
    offsets_hz: Floats,
    *,
    by_element: bool = False,
) -> Complexes:
    """Return the amplitude through the beams and a mobile's combiner, at any offsets from the carrier.

    `weights` is (n_antennas, n_subchannels). Between two bins, one's beam and weights fade into the other's.
    Beyond the band, those of its edges hold. The strongest path has no delay: a receiver locks on to it, and
    an export's symbols keep their places. `by_element` leaves out the beams. -> (n_elements or 1, n_offsets).
    """
    on_bins, layout = channel.scenario.response_on_bins(uplink=direction == UP), responses.layout
    beams, numerology = responses.element_weights, layout.numerology
    if direction != DOWN:
        beams = np.asarray(channel.paths.way(UP).beams)[responses.owners, np.arange(layout.n_subchannels)]
    assert beams is not None
    beams = np.ones_like(beams) if by_element else beams
    gains = np.zeros((beams.shape[1] if by_element else 1, offsets_hz.size), np.complex128)
    bins_hz = np.fft.fftshift(np.fft.fftfreq(numerology.fft_size, 1 / numerology.sample_rate_hz))
    places = np.interp(offsets_hz, bins_hz, np.arange(bins_hz.size))
    by_bin = (weights.T[:, :, None] * beams[:, None])[np.fft.fftshift(layout.subchannel_of_bins)]
    n_parts = 1 + offsets_hz.size * on_bins.gains[..., 0].size // _MOST_VALUES
    for part in np.array_split(np.arange(offsets_hz.size), n_parts):
        below, above = (by_bin[rounded(places[part]).astype(int)] for rounded in (np.floor, np.ceil))
        faded = below + (places[part] % 1)[:, None, None] * (above - below)
        paths = used_part(channel.scenario, on_bins.at(offsets_hz[part]), direction)[mobile]
        gains[:, part] = np.einsum("fae,aef->ef" if by_element else "fae,aef->f", faded, paths)
    fit = on_bins.fits[mobile]
    return np.asarray(gains * np.exp(2j * np.pi * offsets_hz * (fit.strongest_s - fit.first_s)))
