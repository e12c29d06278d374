"""Where in a spectrogram the tones and their noise are read: by `receive`, and so in a plan."""

import numpy as np

from swipt_phy.base.arrays import Floats, Ints
from swipt_phy.dsp.frame import FrameLayout

_FINEST_ZOOM, _COARSEST_ZOOM = 32, 4  # bins to a subcarrier
SEGMENTS_PER_BURST = 3
_MAIN_LOBE = 4  # bins either side of a line
RESOLVING_PERIODS = 4 * _MAIN_LOBE * SEGMENTS_PER_BURST  # a shorter burst blurs the DAC's lines into noise
# Either side of a tone, its lobe and the steep part of its phase noise say nothing of the floor.
_OWN_BINS, _OWN_SUBCARRIERS = 8, 2
_SIDE_SUBCARRIERS, _FEWEST_SIDES = 6, 128  # the floor's width, and its least in bins
_LEAST_OVER_BIN = 160.0  # a lobe of 13 bins, each 12 standard deviations above one segment's floor


class ToneBins:
    """For the tones of these sub-channels. A burst of 0 samples never ends; a capture of 0 is a long one."""

    def __init__(
        self, layout: FrameLayout, subchannels: Ints, burst_samples: int, capture_samples: int = 0
    ) -> None:
        fft_size = layout.numerology.fft_size
        limits = (burst_samples // SEGMENTS_PER_BURST, capture_samples, _FINEST_ZOOM * fft_size)
        zoom = max(min(filter(None, limits)) // fft_size, _COARSEST_ZOOM)
        self.size = zoom * fft_size
        self.bin_hz = layout.numerology.spacing_hz / zoom
        self.per_subchannel = zoom * layout.width
        self.tones: Ints = zoom * layout.tone_subcarriers[subchannels]
        free = self._beyond(_OWN_SUBCARRIERS * zoom)
        if zoom >= 4 * _MAIN_LOBE:  # the floor lies between the DAC's lines, if they are resolved
            free = free[(free + _MAIN_LOBE) % zoom > 2 * _MAIN_LOBE]
        self.sides = self._nearest(free, max(_SIDE_SUBCARRIERS * zoom, _FEWEST_SIDES))

    @property
    def least_snr(self) -> float:
        """At which a tone stands out of the noise in the shortest capture."""
        return _LEAST_OVER_BIN / self.per_subchannel

    def beside(self, count: int) -> Ints:
        """Return about so many bins around each tone, outside all the lobes. -> (n_tones, n_bins)."""
        return self._nearest(self._beyond(_OWN_BINS), max(count, _FEWEST_SIDES))

    def skirts(self, lines: Floats, linewidth_hz: float) -> Floats:
        """Return what phase noise adds to each tone's noise, given the power on each subcarrier.

        A line of power P has the density P Δν / (2π f²) at f ≫ Δν from it. (n_tones, fft_size) -> (n_tones,)
        """
        noises = np.zeros(len(lines))
        places = np.arange(0, self.size, self.size // lines.shape[1])
        for tone, sides in enumerate(self.sides):
            distances = np.maximum(self._distances(sides, places), _OWN_BINS)
            shares = linewidth_hz / self.bin_hz / (2 * np.pi * distances**2)
            noises[tone] = lines[tone] @ shares.mean(axis=1) * self.per_subchannel
        return noises

    def _beyond(self, distance: int) -> Ints:
        """Return the bins that are further than this from every tone."""
        near = (self.tones[:, None] + np.arange(-distance, distance + 1)) % self.size
        return np.setdiff1d(np.arange(self.size), near)

    def _nearest(self, bins: Ints, count: int) -> Ints:
        """Return those of `bins` that are nearest to each tone. -> (n_tones, at most `count`)."""
        order = np.argsort(self._distances(bins, self.tones), axis=1, kind="stable")
        return np.asarray(bins[order[:, :count]])

    def _distances(self, bins: Ints, centres: Ints) -> Ints:
        """-> (n_centres, n_bins)."""
        return np.asarray(abs((bins - centres[:, None] + self.size // 2) % self.size - self.size // 2))
