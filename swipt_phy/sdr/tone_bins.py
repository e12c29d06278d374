"""Where in a spectrogram the tones and their noise are read: by `receive`, and so in a plan."""

import numpy as np

from swipt_phy.base.arrays import Floats, Ints
from swipt_phy.dsp.frame import FrameLayout

# The zoom is the spectrogram's count of bins to a subcarrier.
_FINEST_ZOOM = 32
_COARSEST_ZOOM = 4
SEGMENTS_PER_BURST = 3
_MAIN_LOBE = 4  # bins either side of a line
RESOLVING_PERIODS = 4 * _MAIN_LOBE * SEGMENTS_PER_BURST  # a shorter burst blurs the DAC's lines into noise
# Either side of a tone, its lobe and the steep part of its phase noise say nothing of the floor.
_GUARD_BINS = 8
_GUARD_SUBCARRIERS = 2
_SIDE_SUBCARRIERS = 6  # the width over which the floor is read
_MIN_SIDE_BINS = 128
_LEAST_OVER_BIN = 160.0  # a lobe of 13 bins, each 12 standard deviations above one segment's floor


class ToneBins:
    """The spectrogram's size, and its bins for the tones of these sub-channels and for the noise beside each.

    A burst of 0 samples never ends, and a capture of 0 samples is a long one.
    """

    def __init__(
        self, layout: FrameLayout, subchannels: Ints, burst_samples: int, capture_samples: int = 0
    ) -> None:
        fft_size = layout.numerology.fft_size
        limits = (burst_samples // SEGMENTS_PER_BURST, capture_samples, _FINEST_ZOOM * fft_size)
        longest_segment = min(limit for limit in limits if limit > 0)
        zoom = max(longest_segment // fft_size, _COARSEST_ZOOM)
        self.size = zoom * fft_size
        self.bin_hz = layout.numerology.spacing_hz / zoom
        self.per_subchannel = zoom * layout.width
        self.tones: Ints = zoom * layout.tone_subcarriers[subchannels]
        free = self._beyond(_GUARD_SUBCARRIERS * zoom)
        if zoom >= 4 * _MAIN_LOBE:  # the floor lies between the DAC's lines, if they are resolved
            free = free[(free + _MAIN_LOBE) % zoom > 2 * _MAIN_LOBE]
        self.sides = self._nearest(free, max(_SIDE_SUBCARRIERS * zoom, _MIN_SIDE_BINS))

    @property
    def least_snr(self) -> float:
        """At which a tone stands out of the noise in the shortest capture."""
        return _LEAST_OVER_BIN / self.per_subchannel

    def beside(self, count: int) -> Ints:
        """Return about so many bins around each tone, outside all the lobes. -> (n_tones, n_bins)."""
        return self._nearest(self._beyond(_GUARD_BINS), max(count, _MIN_SIDE_BINS))

    def skirts(self, lines: Floats, linewidth_hz: float) -> Floats:
        """Return what phase noise adds to each tone's noise, given the power on each subcarrier.

        A line of power P has the density P Δν / (2π f²) at f ≫ Δν from it. (n_tones, fft_size) -> (n_tones,)
        """
        noises = np.zeros(len(lines))
        subcarrier_bins = np.arange(0, self.size, self.size // lines.shape[1])
        for tone, sides in enumerate(self.sides):
            distances = np.maximum(self._distances(sides, subcarrier_bins), _GUARD_BINS)
            shares = linewidth_hz / self.bin_hz / (2 * np.pi * distances**2)
            noises[tone] = lines[tone] @ shares.mean(axis=1) * self.per_subchannel
        return noises

    def _beyond(self, distance: int) -> Ints:
        """Return the bins that are further than this from every tone."""
        guarded = (self.tones[:, None] + np.arange(-distance, distance + 1)) % self.size
        return np.setdiff1d(np.arange(self.size), guarded)

    def _nearest(self, bins: Ints, count: int) -> Ints:
        """Return those of `bins` that are nearest to each tone. -> (n_tones, at most `count`)."""
        order = np.argsort(self._distances(bins, self.tones), axis=1, kind="stable")
        return np.asarray(bins[order[:, :count]])

    def _distances(self, bins: Ints, centres: Ints) -> Ints:
        """Return the distances in bins, round the circle of the FFT. -> (n_centres, n_bins)."""
        return np.asarray(abs((bins - centres[:, None] + self.size // 2) % self.size - self.size // 2))
