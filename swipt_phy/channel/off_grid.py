"""One mobile's channel at any frequencies, for samples that are not aligned with the waveform's FFT.

A model is known on the waveform's bins, and is joined by straight lines between them. A measured response is
known everywhere, so there only the weights are joined.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Samples
from swipt_phy.channel.channel import Channel
from swipt_phy.channel.draws import DOWN, UP
from swipt_phy.channel.multipath import used_part
from swipt_phy.rf.array_channel import ArrayChannel
from swipt_phy.rf.beams import Precoder
from swipt_phy.rf.element_channel import ElementChannel
from swipt_phy.rf.responses import Responses

_MOST_VALUES = 2**22  # of a measured response that are interpolated at once


@dataclass(frozen=True, eq=False)
class OffGridResponses:
    """A layer's `Responses` up to one mobile's combiner output, which appears as a lone antenna."""

    channel: Channel
    responses: Responses
    mobile: int
    antenna_weights: Complexes  # of all mobiles, (n_mobiles, n_antennas, n_subchannels)
    frequencies: Floats  # in cycles for each of the waveform's samples

    @property
    def has_one_envelope(self) -> bool:
        return self.responses.has_one_envelope

    @functools.cached_property
    def precoder(self) -> Precoder:
        return replace(self.responses.precoder, resample=self._interpolate)

    @functools.cached_property
    def array(self) -> ArrayChannel:
        if self._is_measured:
            return self.from_elements
        weights = self.responses.on_bins(self.antenna_weights)
        return self.responses.array.toward(self.mobile, weights, self._interpolate)

    @functools.cached_property
    def from_elements(self) -> ElementChannel:
        """The downlink with each element's gain written out, for samples that already hold the beams."""
        if self._is_measured:
            gains = self._measured_gains(DOWN, None)
        else:
            gains = self._interpolate(self.responses.element_gains(self.mobile, self.antenna_weights))
        return ElementChannel.to_one_antenna(gains)

    @functools.cached_property
    def beamed_downlink(self) -> Complexes:
        """The amplitude through the beams and the combiner, (1, 1, n_frequencies)."""
        responses = self.responses
        if self._is_measured:
            gains = self._measured_gains(DOWN, responses.precoder.subchannel_weights)
        else:
            paths = responses.combined(self.antenna_weights, uplink=False)[self.mobile, None]
            gains = self._interpolate(paths * responses.coupling[self.mobile])
        return gains[None].astype(np.complex128)

    def uplink_gains(self, beam: int) -> Samples:
        """Return the mobile's amplitude in the receive beam for mobile `beam`. -> (1, n_frequencies)."""
        responses = self.responses
        if self._is_measured:
            subchannels = np.arange(responses.layout.n_subchannels)
            return self._measured_gains(
                UP, self.channel.paths.array(UP).best_beams(responses.owners, subchannels)
            )
        paths = responses.combined(self.antenna_weights, uplink=True)[self.mobile, None]
        return self._interpolate(paths * responses.uplink_beams.coupling[beam, self.mobile])

    @property
    def _is_measured(self) -> bool:
        return self.channel.scenario.channel.response is not None

    def _interpolate(self, rows: Complexes) -> Samples:
        """Join each row's values on the FFT's bins by straight lines, and hold the outermost."""
        bin_frequencies = np.fft.fftshift(np.fft.fftfreq(rows.shape[1]))
        joined = [np.interp(self.frequencies, bin_frequencies, np.fft.fftshift(row)) for row in rows]
        return np.array(joined, np.complex64)

    def _measured_gains(self, direction: int, beams: Complexes | None) -> Samples:
        """Return Σ_a Σ_e v_a w_e H(f) under `beams`, (n_subchannels, n_elements). -> (1, n_frequencies).

        Without `beams`, return Σ_a v_a H(f) for each element. -> (n_elements, n_frequencies).

        Between two bins, the product v w of one fades into the other's. Beyond the band, that of its edge
        holds. The strongest path is given no delay: a receiver locks on to it, so an export's symbols keep
        their places.
        """
        scenario = self.channel.scenario
        layout = self.responses.layout
        measured = scenario.response_on_bins(uplink=direction == UP)
        if beams is None:
            beams = np.ones_like(self.responses.precoder.subchannel_weights)
            n_rows = beams.shape[1]
            summation = "fae,aef->ef"
        else:
            n_rows = 1
            summation = "fae,aef->f"

        rate_hz = layout.numerology.sample_rate_hz
        offsets_hz = self.frequencies * rate_hz
        bins_hz = np.fft.fftshift(np.fft.fftfreq(layout.numerology.fft_size, 1 / rate_hz))
        fractional_bins = np.interp(offsets_hz, bins_hz, np.arange(bins_hz.size))
        # v_a w_e, (n_subchannels, n_antennas, n_elements), and then for each bin from the lowest up
        subchannel_weights = self.antenna_weights[self.mobile].T[:, :, None] * beams[:, None]
        bin_weights = subchannel_weights[np.fft.fftshift(layout.subchannel_of_bins)]

        gains = np.zeros((n_rows, offsets_hz.size), np.complex128)
        n_blocks = 1 + offsets_hz.size * measured.gains[..., 0].size // _MOST_VALUES
        for block in np.array_split(np.arange(offsets_hz.size), n_blocks):
            positions = fractional_bins[block]
            below = bin_weights[np.floor(positions).astype(int)]
            above = bin_weights[np.ceil(positions).astype(int)]
            weights = below + (positions % 1)[:, None, None] * (above - below)
            paths = used_part(scenario, measured.at(offsets_hz[block]), direction)[self.mobile]
            gains[:, block] = np.einsum(summation, weights, paths)

        fit = measured.fits[self.mobile]
        advance_s = fit.strongest_delay_s - fit.first_delay_s
        return np.asarray(gains * np.exp(2j * np.pi * offsets_hz * advance_s), np.complex64)
