"""Equalising a frame whose header has been read.

A pass over the known cells measures what is left of carrier offset, clock offset and DC. Their
leakage between subcarriers would cap the SNR near 35 dB, so while it matters the pass is repeated
from the samples. A frame that inherits the last one's alignment seldom needs that.
"""

from dataclasses import dataclass, replace

import numpy as np

from swipt_phy.arrays import Floats, Ints, Samples, Singles
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.meter import Equalised
from swipt_phy.dsp.sync.channel import ChannelSmoother, mean_and_noise
from swipt_phy.dsp.sync.lock import Lock
from swipt_phy.dsp.sync.spectra import (
    Alignment,
    Spectra,
    best_window,
    dc_response,
    transform,
    without_clock_leakage,
)
from swipt_phy.dsp.sync.tracking import KnownCells, track
from swipt_phy.jit import fast_kernel

_STRETCH_SPREAD = 100e-6  # a weak prior, which matters only for very short frames
_MAX_STRETCH = 1e-3  # no crystal is this far out; it keeps a spoilt frame's estimate harmless
_SAFE_SAMPLES_PER_PREFIX = 2_000  # over this many samples, 50 ppm drifts a tenth of the prefix
_NEGLIGIBLE_LEAKAGE = 0.01  # of the noise: 0.04 dB
_NEGLIGIBLE_DC = 8.0  # variances of its estimate, which noise alone passes once in 3,000 frames
_MAX_PASSES = 3  # the second usually settles; the third is for SNRs above 50 dB


@dataclass(frozen=True, slots=True)
class _Pass:
    """What one pass over the known cells found."""

    spectra: Spectra  # with the drift taken out
    channel: Samples
    noise: Floats
    refined: Alignment
    settled: bool  # another pass would gain nothing


def noise_readings(layout: FrameLayout) -> int:
    """Return how many independent readings lie behind a stream's noise variance in one frame."""
    in_lead = (layout.lead_symbols - 1) * int(layout.subcarriers.shape[1])
    return in_lead + (layout.data_symbols - 1) * layout.pilot_columns.size


class Demodulator:
    def __init__(self, layout: FrameLayout, active: Ints, smoother: ChannelSmoother) -> None:
        self._layout = layout
        self._active = active
        self._smoother = smoother
        self._subcarriers = layout.subcarriers[active]
        self._pilot_subcarriers = self._subcarriers.take(layout.pilot_columns, axis=1)
        self._data_subcarriers = self._subcarriers.take(layout.data_columns, axis=1)
        self._unscramble_pilots = layout.pilots[active].conj()
        numerology = layout.numerology
        self._rate_per_stretch = -2 * np.pi * numerology.symbol_samples / numerology.fft_size

        # A long frame is measured on growing parts, so that the windows never drift out of the prefix.
        safe = _SAFE_SAMPLES_PER_PREFIX * numerology.cyclic_prefix // numerology.symbol_samples
        horizon = max(safe, 2 * layout.lead_symbols)
        self._horizons = []
        while horizon < layout.n_symbols:
            self._horizons.append(horizon)
            horizon *= 4
        self._horizons += [layout.n_symbols] * _MAX_PASSES

    def demodulate(self, samples: Samples, lock: Lock) -> tuple[Alignment, dict[int, Equalised]]:
        numerology = self._layout.numerology
        unscramble = self._layout.lead(lock.number)[self._active].conj()
        alignment, channel, noise = lock.alignment, lock.channel, lock.noise
        for n_symbols in self._horizons:
            alignment = replace(alignment, window=best_window(samples, numerology, alignment, n_symbols))
            spectra = transform(samples, numerology, alignment, n_symbols)
            if _leaks(0.0, alignment.stretch, self._subcarriers, channel, noise):
                spectra = without_clock_leakage(spectra, alignment.stretch)
            found = self._measure(spectra, alignment, unscramble)
            alignment, channel, noise = found.refined, found.channel, found.noise
            if found.settled and n_symbols == self._layout.n_symbols:
                break
        return alignment, self._equalise(found)

    def _measure(self, spectra: Spectra, alignment: Alignment, unscramble: Samples) -> _Pass:
        layout, numerology = self._layout, self._layout.numerology
        lead = spectra.cells(0, self._subcarriers, unscramble, layout.lead_symbols)
        channel, noise = self._channel(lead, alignment.window)
        on_pilots = channel.take(layout.pilot_columns, axis=1)
        drift = track(
            KnownCells(lead, channel, self._subcarriers),
            KnownCells(self._pilots(spectra), on_pilots, self._pilot_subcarriers),
            noise,
            -alignment.stretch * self._rate_per_stretch,
            _STRETCH_SPREAD * abs(self._rate_per_stretch),
        )
        spectra = spectra.turned(drift.phases, drift.slopes)
        lead = spectra.cells(0, self._subcarriers, unscramble, layout.lead_symbols)
        channel, noise = self._channel(lead, alignment.window)

        cfo = drift.frequency / (2 * np.pi * numerology.symbol_samples)
        stretch = drift.slope_rate / self._rate_per_stretch
        dc, dc_variance = self._dc_error(spectra, alignment, unscramble, lead, noise)
        refined = Alignment(
            # The timing was measured in the middle of the lead, and stays put there.
            start=alignment.start - stretch * (layout.lead_symbols - 1) / 2 * numerology.symbol_samples,
            cfo=alignment.cfo + cfo,
            stretch=min(max(alignment.stretch + stretch, -_MAX_STRETCH), _MAX_STRETCH),
            dc=alignment.dc + dc,
            window=alignment.window,
        )
        settled = (
            abs(dc) ** 2 < _NEGLIGIBLE_DC * dc_variance
            and abs(stretch) * layout.n_samples < 1
            and not _leaks(cfo * numerology.fft_size, stretch, self._subcarriers, channel, noise)
        )
        return _Pass(spectra, channel, noise, refined, settled)

    def _pilots(self, spectra: Spectra) -> Samples:
        first = self._layout.lead_symbols
        return spectra.cells(
            first, self._pilot_subcarriers, self._unscramble_pilots, len(spectra.grid) - first
        )

    def _channel(self, lead: Samples, window: float) -> tuple[Samples, Floats]:
        readings, noise = mean_and_noise(lead)
        return self._smoother.smooth(readings, noise / lead.shape[1], 0.0, window), noise

    def _dc_error(
        self, spectra: Spectra, alignment: Alignment, unscramble: Samples, lead: Samples, noise: Floats
    ) -> tuple[complex, float]:
        """Return the DC still in the samples, and its variance: what in the lead ignores the pattern.

        The frame's mean will not do, as it holds whatever data the carrier offset puts on DC. But it
        bounds the error, which the lead cannot where DC falls far from every sub-channel.
        """
        n_rows, fft_size = self._layout.lead_symbols, spectra.grid.shape[1]
        response = dc_response(spectra, alignment, n_rows).cells(0, self._subcarriers, unscramble, n_rows)
        on_dc = round(-alignment.cfo * fft_size) % fft_size
        return _fit_dc(response, lead, noise, spectra.grid, on_dc)

    def _equalise(self, found: _Pass) -> dict[int, Equalised]:
        layout = self._layout
        noise = found.noise
        if layout.data_symbols > 1:
            _, pilot_noise = mean_and_noise(self._pilots(found.spectra))
            pilot_share = (layout.data_symbols - 1) * layout.pilot_columns.size / noise_readings(layout)
            noise = noise + pilot_share * (pilot_noise - noise)

        shape = (len(noise), layout.data_symbols, layout.data_columns.size)
        inverse, weights = np.empty((shape[0], 1, shape[2]), np.complex64), np.empty(shape, np.float32)
        gain = np.empty(len(noise))
        _invert(found.channel, layout.data_columns, noise, inverse, weights, gain)
        symbols = found.spectra.cells(
            layout.lead_symbols, self._data_subcarriers, inverse, layout.data_symbols
        )
        return {
            int(subchannel): Equalised(
                symbols=symbols[i].ravel(),
                weights=weights[i].ravel(),
                noise_variance=float(noise[i] / gain[i]),
                gain=float(gain[i]),
            )
            for i, subchannel in enumerate(self._active)
        }


@fast_kernel
def _leaks(offset: float, stretch: float, subcarriers: Ints, channel: Samples, noise: Floats) -> bool:
    """Say whether subcarriers offset - k stretch bins off centre disturb the quietest sub-channel."""
    worst, quietest = 0.0, noise[0]
    for row in range(noise.size):
        leakage = 0.0
        for i in range(channel.shape[1]):
            gain = complex(channel[row, i])
            leakage += (
                (gain.real**2 + gain.imag**2) * (np.pi * (offset - subcarriers[row, i] * stretch)) ** 2 / 3
            )
        worst, quietest = max(worst, leakage / channel.shape[1]), min(quietest, noise[row])
    return bool(worst > _NEGLIGIBLE_LEAKAGE * quietest)


@fast_kernel
def _fit_dc(
    response: Samples, lead: Samples, noise: Floats, grid: Samples, on_dc: int
) -> tuple[complex, float]:
    """Fit `response` to `lead` beside a free gain on each subcarrier; return factor and variance."""
    prior_variance = 1e-70
    for row in range(grid.shape[0]):
        prior_variance += 4 * (abs(complex(grid[row, on_dc])) / grid.shape[0]) ** 2
    match, information = 0j, 1 / prior_variance
    n_subchannels, n_rows, width = lead.shape
    for k in range(n_subchannels):
        for i in range(width):
            mean = 0j
            for row in range(n_rows):
                mean += response[k, row, i] * (1 / n_rows)
            for row in range(n_rows):
                change = response[k, row, i] - mean
                match += lead[k, row, i] * change.conjugate() * (1 / noise[k])
                information += (change.real**2 + change.imag**2) / noise[k]
    return match * (1 / information), 1 / information


@fast_kernel
def _invert(
    channel: Samples, columns: Ints, noise: Floats, inverse: Samples, weights: Singles, gains: Floats
) -> None:
    """Fill in the zero-forcing equaliser, each cell's share of the power, and the mean power."""
    powers = np.empty(columns.size)
    for k in range(noise.size):
        gains[k] = 0.0
        for i in range(columns.size):
            gain = complex(channel[k, columns[i]])
            powers[i] = gain.real**2 + gain.imag**2 + 1e-9 * noise[k]
            inverse[k, 0, i] = gain.conjugate() * (1 / powers[i])
            gains[k] += powers[i] / columns.size
        for row in range(weights.shape[1]):
            for i in range(columns.size):
                weights[k, row, i] = powers[i] * (1 / gains[k])
