"""Equalising a frame whose header has been read.

A pass over the known cells measures what is left of carrier offset, clock offset and DC. Their
leakage between subcarriers would cap the SNR near 35 dB, so while it matters the pass is repeated
from the samples. A frame that inherits the last one's alignment seldom needs that.

The DC estimate leaves up to twice a cell's noise in all, on the subcarriers beside DC.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from swipt_phy.base.arrays import Floats, Ints, Samples, Singles
from swipt_phy.compute.jit import fast_kernel
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.meter import Equalised
from swipt_phy.receiver.channel_estimation import ChannelSmoother, mean_and_noise, trusted_mean_and_noise
from swipt_phy.receiver.faults import Faults
from swipt_phy.receiver.iq_images import Mirror
from swipt_phy.receiver.lock import Lock
from swipt_phy.receiver.phase_tracking import Drift, KnownCells, track
from swipt_phy.receiver.spectra import (
    Alignment,
    Spectra,
    best_window,
    dc_response,
    transform,
    without_clock_leakage,
)

_STRETCH_SPREAD = 100e-6  # a weak prior, which matters only for very short frames
_MAX_STRETCH = 1e-3  # no crystal is this far out; it keeps a spoilt frame's estimate harmless
_SAFE_SAMPLES_PER_PREFIX = 2_000  # over this many samples, 50 ppm drifts a tenth of the prefix
_NEGLIGIBLE_LEAKAGE = 0.01  # of the noise: 0.04 dB
_NEGLIGIBLE_DC = 8.0  # variances of its estimate, which noise alone passes once in 3,000 frames
_MAX_PASSES = 3  # the second usually settles; the third is for SNRs above 50 dB
_LEAST_TRUST = 1e-12  # keeps single precision away from zero


@dataclass(frozen=True, kw_only=True, slots=True)
class Demodulated:
    """A frame's FFTs, and what its known cells say of them."""

    number: int
    unscramble: Samples  # undoes what was sent in the lead
    samples: Samples
    alignment: Alignment  # by which the FFTs were taken
    refined: Alignment
    spectra: Spectra  # with the drift taken out
    channel: Samples  # (n_subchannels, width)
    noise: Floats  # (n_subchannels,), of a cell that nothing has spoilt

    def responses(self, subcarriers: Ints) -> Samples:
        """Return what a cell of 1 adds to each FFT, by channel and drift. -> (n_symbols, *channel.shape)."""
        ones = replace(self.spectra, grid=np.ones_like(self.spectra.grid))
        turned_back = ones.cells(0, subcarriers, self.channel.conj()[:, None], len(ones.grid))
        return turned_back.conj().swapaxes(0, 1)


class _Known(NamedTuple):
    """What undoes the lead's pattern, and how far lead and pilots are trusted."""

    unscramble: Samples
    lead_trust: Singles
    pilot_trust: Singles
    is_even: bool


class _Tracked(NamedTuple):
    spectra: Spectra  # with the drift taken out
    drift: Drift
    lead: Samples
    channel: Samples
    noise: Floats


def noise_readings(layout: FrameLayout) -> int:
    """Return how many independent readings lie behind a stream's noise variance in one frame."""
    in_lead = (layout.lead_symbols - 1) * layout.width
    return in_lead + (layout.data_symbols - 1) * layout.pilot_columns.size


class Demodulator:
    def __init__(self, layout: FrameLayout, amplitudes: Floats, smoother: ChannelSmoother) -> None:
        self._layout = layout
        self._active = active = np.flatnonzero(amplitudes)
        self._smoother = smoother
        self._subcarriers = layout.subcarriers[active]
        self._pilot_subcarriers = self._subcarriers.take(layout.pilot_columns, axis=1)
        self._data_subcarriers = self._subcarriers.take(layout.data_columns, axis=1)
        self._unscramble_pilots = layout.pilots[active].conj()
        self._full_trust = (
            np.ones(layout.lead_pattern[active].shape, np.float32),
            np.ones(self._unscramble_pilots.shape, np.float32),
        )
        self.mirror = Mirror(self._subcarriers, amplitudes[active])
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

    def demodulate(self, samples: Samples, lock: Lock, faults: Faults) -> Demodulated:
        """`samples` are already rid of the tones and the receiver's image; the other faults are met here."""
        layout, numerology = self._layout, self._layout.numerology
        known = self._known(lock, faults)
        refined, channel, noise = lock.alignment, lock.channel, lock.noise
        for n_symbols in self._horizons:
            alignment = replace(refined, window=best_window(samples, numerology, refined, n_symbols))
            spectra = transform(samples, numerology, alignment, n_symbols)
            faults.level(spectra.grid)
            if _leaks(0.0, alignment.stretch, self._subcarriers, channel, noise):
                spectra = without_clock_leakage(spectra, alignment.stretch)
            found = self._track(spectra, alignment, known)
            # The image is predicted from the channel that it disturbs, so twice.
            for _ in range(2 if faults.images.transmitter else 0):
                grid = self.mirror.removed(
                    faults.images.transmitter, spectra.grid, found.spectra.phases, found.channel, found.noise
                )
                found = self._track(replace(spectra, grid=grid), alignment, known)
            refined, is_settled = self._refine(found, alignment, known)
            channel, noise = found.channel, found.noise
            if is_settled and n_symbols == layout.n_symbols:
                break
        return Demodulated(
            number=lock.number,
            unscramble=known.unscramble,
            samples=samples,
            alignment=alignment,
            refined=refined,
            spectra=found.spectra,
            channel=channel,
            noise=self._pooled_noise(found, known),
        )

    def known_cells(self, frame: Demodulated, grid: Samples) -> tuple[Samples, Samples]:
        """Return lead and pilots, divided by what was sent, of the frame's FFTs or of others taken alike."""
        spectra = Spectra(grid, frame.spectra.phases, frame.spectra.slopes, frame.spectra.firsts)
        return self._lead(spectra, frame.unscramble), self._pilots(spectra)

    def equalise(self, frame: Demodulated, faults: Faults) -> tuple[dict[int, Equalised], dict[int, Singles]]:
        """Return the streams and, if any cell is spoilt, each symbol's trust."""
        layout, noise = self._layout, frame.noise
        shape = (len(noise), layout.data_symbols, layout.data_columns.size)
        inverse, weights = np.empty((shape[0], 1, shape[2]), np.complex64), np.empty(shape, np.float32)
        gain = np.empty(len(noise))
        _invert(frame.channel, layout.data_columns, noise, inverse, weights, gain)
        symbols = frame.spectra.cells(
            layout.lead_symbols, self._data_subcarriers, inverse, layout.data_symbols
        )
        trusts, kept = {}, np.ones(len(weights), np.float32)
        if faults.excess is not None:
            trust = _trust(noise, faults.excess[:, layout.lead_symbols :, layout.data_columns])
            weights *= trust
            kept = weights.mean(axis=(1, 2))
            weights /= kept[:, None, None]
            noise = noise / kept
            trusts = dict(zip(self._active.tolist(), trust.reshape(len(trust), -1), strict=True))
        snrs = None
        if faults.leakage is not None:
            unleaked = _trust(frame.noise, faults.leakage[:, None, layout.data_columns])
            snrs = weights * unleaked * (gain / noise).astype(np.float32)[:, None, None]
        streams = {
            int(subchannel): Equalised(
                symbols=symbols[i].ravel(),
                weights=weights[i].ravel(),
                noise_variance=float(noise[i] / gain[i]),
                gain=float(gain[i]),
                snrs=None if snrs is None else snrs[i].ravel(),
                trust=trusts[int(subchannel)] / kept[i] if trusts else None,
            )
            for i, subchannel in enumerate(self._active)
        }
        return streams, trusts

    def _known(self, lock: Lock, faults: Faults) -> _Known:
        layout, n_lead = self._layout, self._layout.lead_symbols
        unscramble = layout.lead(lock.number)[self._active].conj()
        if faults.excess is None:
            return _Known(unscramble, *self._full_trust, True)
        on_pilots = faults.excess[:, n_lead:, layout.pilot_columns]
        return _Known(
            unscramble, _trust(lock.noise, faults.excess[:, :n_lead]), _trust(lock.noise, on_pilots), False
        )

    def _track(self, spectra: Spectra, alignment: Alignment, known: _Known) -> _Tracked:
        lead = self._lead(spectra, known.unscramble)
        channel, noise = self._channel(lead, alignment.window, known)
        on_pilots = channel.take(self._layout.pilot_columns, axis=1)
        drift = track(
            KnownCells(lead, channel, self._subcarriers, known.lead_trust),
            KnownCells(self._pilots(spectra), on_pilots, self._pilot_subcarriers, known.pilot_trust),
            noise,
            -alignment.stretch * self._rate_per_stretch,
            _STRETCH_SPREAD * abs(self._rate_per_stretch),
        )
        spectra = spectra.turned(drift.phases, drift.slopes)
        lead = self._lead(spectra, known.unscramble)
        return _Tracked(spectra, drift, lead, *self._channel(lead, alignment.window, known))

    def _refine(self, found: _Tracked, alignment: Alignment, known: _Known) -> tuple[Alignment, bool]:
        """Return a better alignment, and whether another pass with it would gain nothing."""
        layout, numerology = self._layout, self._layout.numerology
        cfo = found.drift.frequency / (2 * np.pi * numerology.symbol_samples)
        stretch = found.drift.slope_rate / self._rate_per_stretch
        dc, dc_variance = self._dc_error(found, alignment, known)
        refined = Alignment(
            # The timing was measured in the middle of the lead, and stays put there.
            start=alignment.start - stretch * (layout.lead_symbols - 1) / 2 * numerology.symbol_samples,
            cfo=alignment.cfo + cfo,
            stretch=min(max(alignment.stretch + stretch, -_MAX_STRETCH), _MAX_STRETCH),
            dc=alignment.dc + dc,
            window=alignment.window,
        )
        return refined, (
            abs(dc) ** 2 < _NEGLIGIBLE_DC * dc_variance
            and abs(stretch) * layout.n_samples < 1
            and not _leaks(cfo * numerology.fft_size, stretch, self._subcarriers, found.channel, found.noise)
        )

    def _lead(self, spectra: Spectra, unscramble: Samples) -> Samples:
        return spectra.cells(0, self._subcarriers, unscramble, self._layout.lead_symbols)

    def _pilots(self, spectra: Spectra) -> Samples:
        first = self._layout.lead_symbols
        return spectra.cells(
            first, self._pilot_subcarriers, self._unscramble_pilots, len(spectra.grid) - first
        )

    def _channel(self, lead: Samples, window: float, known: _Known) -> tuple[Samples, Floats]:
        if known.is_even:
            readings, noise = mean_and_noise(lead)
            return self._smoother.smooth(readings, noise / lead.shape[1], 0.0, window), noise
        readings, noise, _ = trusted_mean_and_noise(lead, known.lead_trust)
        trust = known.lead_trust.sum(axis=1, dtype=np.float64)
        return self._smoother.smooth_trusted(readings, trust, noise, window), noise

    def _dc_error(self, found: _Tracked, alignment: Alignment, known: _Known) -> tuple[complex, float]:
        """Return the DC still in the samples, and its variance: what in the lead ignores the pattern.

        The frame's mean will not do, as it holds whatever data the carrier offset puts on DC. But it
        bounds the error, which the lead cannot where DC falls far from every sub-channel.
        """
        spectra, lead = found.spectra, found.lead
        response = self._lead(dc_response(spectra, alignment, lead.shape[1]), known.unscramble)
        if not known.is_even:
            scale = np.sqrt(known.lead_trust)
            response, lead = response * scale, (lead - found.channel[:, None]) * scale
        below = math.floor(-alignment.cfo * spectra.grid.shape[1])
        return _fit_dc(response, lead, found.noise, spectra.grid, below)

    def _pooled_noise(self, found: _Tracked, known: _Known) -> Floats:
        """Return the noise by lead and pilots together."""
        layout = self._layout
        if layout.data_symbols == 1:
            return found.noise
        pilots = self._pilots(found.spectra)
        if known.is_even:
            share = (layout.data_symbols - 1) * layout.pilot_columns.size / noise_readings(layout)
            return found.noise + share * (mean_and_noise(pilots)[1] - found.noise)
        _, noise, in_pilots = trusted_mean_and_noise(pilots, known.pilot_trust)
        in_lead = trusted_mean_and_noise(found.lead, known.lead_trust)[2]
        return found.noise + in_pilots / (in_pilots + in_lead) * (noise - found.noise)


def _trust(noise: Floats, excess: Floats) -> Singles:
    """Return each sub-channel's noise over each of its cells'."""
    return np.ascontiguousarray(np.maximum(1 / (1 + excess / noise[:, None, None]), _LEAST_TRUST), np.float32)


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
    response: Samples, lead: Samples, noise: Floats, grid: Samples, below: int
) -> tuple[complex, float]:
    """Fit `response` to `lead` beside a free gain on each subcarrier; return factor and variance."""
    # DC lies between bin `below` and the next, and one of them may be empty.
    prior_variance = highest = 0.0
    for side in range(2):
        total = energy = 0.0
        for row in range(grid.shape[0]):
            cell = complex(grid[row, (below + side) % grid.shape[1]])
            power = cell.real**2 + cell.imag**2
            total, energy = total + math.sqrt(power), energy + power
        if side == 0 or total > highest:
            prior_variance, highest = 4 * energy / grid.shape[0] ** 2 + 1e-70, total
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
