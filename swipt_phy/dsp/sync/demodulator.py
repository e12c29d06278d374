"""Equalising a frame whose header has been read.

A first pass over the known cells measures carrier offset, clock offset and DC. The second starts
again from the samples with those removed, since their leakage between subcarriers would otherwise
cap the SNR near 35 dB.
"""

from dataclasses import dataclass, replace

import numpy as np

from swipt_phy.arrays import Floats, Ints, Samples
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.meter import Equalised
from swipt_phy.dsp.sync.channel import ChannelSmoother
from swipt_phy.dsp.sync.lock import Lock, energies, mean_and_noise
from swipt_phy.dsp.sync.spectra import (
    Alignment,
    Spectra,
    best_window,
    dc_response,
    transform,
    without_clock_leakage,
)
from swipt_phy.dsp.sync.tracking import KnownCells, track

_STRETCH_SPREAD = 100e-6  # a weak prior, which matters only for very short frames
_MAX_STRETCH = 1e-3
_SAFE_SAMPLES_PER_PREFIX = 2_000  # over this many samples, 50 ppm drifts a tenth of the prefix
_NEGLIGIBLE_LEAKAGE = 0.005  # of the noise: 0.02 dB


@dataclass(frozen=True, slots=True)
class _Pass:
    """What one pass over the known cells found."""

    spectra: Spectra  # with the drift taken out
    lead: Samples
    refined: Alignment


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
        self._horizons = [min(max(safe, 2 * layout.lead_symbols), layout.n_symbols)]
        while self._horizons[-1] < layout.n_symbols:
            self._horizons.append(min(4 * self._horizons[-1], layout.n_symbols))

    def demodulate(self, samples: Samples, lock: Lock) -> tuple[Alignment, dict[int, Equalised]]:
        numerology = self._layout.numerology
        unscramble = self._layout.lead(lock.number)[self._active].conj()
        alignment = lock.alignment
        for n_symbols in self._horizons:
            found = self._measure(transform(samples, numerology, alignment, n_symbols), alignment, unscramble)
            channel, noise = mean_and_noise(found.lead)
            dc = alignment.dc + self._dc_error(found, alignment, unscramble, channel, noise)
            alignment = replace(found.refined, dc=dc)
            window = best_window(samples, numerology, alignment, n_symbols)
            alignment = replace(alignment, window=window)

        spectra = transform(samples, numerology, alignment, self._layout.n_symbols)
        if self._clock_leaks(alignment.stretch, channel, noise):
            spectra = without_clock_leakage(spectra, alignment.stretch)
        found = self._measure(spectra, alignment, unscramble)
        return found.refined, self._equalise(found)

    def _measure(self, spectra: Spectra, alignment: Alignment, unscramble: Samples) -> _Pass:
        layout = self._layout
        lead = spectra.cells(0, self._subcarriers, unscramble, layout.lead_symbols)
        channel, noise = self._channel(lead, alignment.window)
        drift = track(
            KnownCells(lead, channel, self._subcarriers),
            KnownCells(
                self._pilots(spectra), channel.take(layout.pilot_columns, axis=1), self._pilot_subcarriers
            ),
            noise,
            -alignment.stretch * self._rate_per_stretch,
            _STRETCH_SPREAD * abs(self._rate_per_stretch),
        )
        spectra = spectra.turned(drift.phases, drift.slopes)
        stretch = alignment.stretch + drift.slope_rate / self._rate_per_stretch
        refined = replace(
            alignment,
            cfo=alignment.cfo + drift.frequency / (2 * np.pi * layout.numerology.symbol_samples),
            stretch=min(max(stretch, -_MAX_STRETCH), _MAX_STRETCH),
        )
        return _Pass(spectra, spectra.cells(0, self._subcarriers, unscramble, layout.lead_symbols), refined)

    def _pilots(self, spectra: Spectra) -> Samples:
        first = self._layout.lead_symbols
        return spectra.cells(
            first, self._pilot_subcarriers, self._unscramble_pilots, len(spectra.grid) - first
        )

    def _channel(self, lead: Samples, window: float) -> tuple[Samples, Floats]:
        readings, noise = mean_and_noise(lead)
        delay = self._smoother.strongest_delay(readings, noise)
        return self._smoother.smooth(readings, noise / lead.shape[1], delay, window), noise

    def _dc_error(
        self, found: _Pass, alignment: Alignment, unscramble: Samples, channel: Samples, noise: Floats
    ) -> complex:
        """Return the DC still in the samples: the part of the lead that does not follow its pattern.

        The frame's mean, which was taken out, also holds whatever data the carrier offset puts on DC.
        """
        n_rows = self._layout.lead_symbols
        response = dc_response(found.spectra, alignment, n_rows).cells(
            0, self._subcarriers, unscramble, n_rows
        )
        response -= response.sum(axis=1, keepdims=True) / np.float32(n_rows)
        weighted = response / noise[:, None, None]
        prior_variance = float(np.abs(channel).max()) ** 2 / self._layout.n_symbols + 1e-70
        information = np.vdot(weighted, response).real + 1 / prior_variance
        return complex(np.vdot(weighted, found.lead) / information)

    def _clock_leaks(self, stretch: float, channel: Samples, noise: Floats) -> bool:
        offsets = (np.pi * stretch * self._subcarriers).astype(np.float32)
        leakage = energies(channel * offsets).max() / (3 * channel.shape[1])
        return bool(leakage > _NEGLIGIBLE_LEAKAGE * noise.min())

    def _equalise(self, found: _Pass) -> dict[int, Equalised]:
        layout = self._layout
        channel, lead_noise = self._channel(found.lead, found.refined.window)
        misses = self._pilots(found.spectra) - channel.take(layout.pilot_columns, axis=1)[:, None]
        lead_freedom = (layout.lead_symbols - 1) * channel.shape[1]
        noise = (lead_noise * lead_freedom + energies(misses)) / (lead_freedom + misses[0].size)

        on_data = channel.take(layout.data_columns, axis=1).astype(np.complex128)
        power = on_data.real**2 + on_data.imag**2 + 1e-9 * noise[:, None]
        gain = power.sum(axis=1) / power.shape[1]
        inverse = (on_data.conj() / power).astype(np.complex64)[:, None]
        symbols = found.spectra.cells(
            layout.lead_symbols, self._data_subcarriers, inverse, layout.data_symbols
        )
        weights = np.repeat((power / gain[:, None]).astype(np.float32)[:, None], layout.data_symbols, axis=1)
        return {
            int(subchannel): Equalised(
                symbols=symbols[i].ravel(),
                weights=weights[i].ravel(),
                noise_variance=float(noise[i] / gain[i]),
                gain=float(gain[i]),
            )
            for i, subchannel in enumerate(self._active)
        }
