"""Equalising a frame whose header has been read.

A pass over the known cells measures what is left of carrier frequency offset (CFO), sampling-frequency
offset (SFO) and DC. Their inter-carrier interference (ICI) would cap the SNR near 35 dB, so while it
matters the pass is repeated from the samples. A frame that inherits the last one's alignment seldom
needs that.

The DC estimate leaves up to twice a cell's noise in all, on the subcarriers beside DC.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from swipt_phy.base.arrays import Floats, Ints, Samples, Singles, abs_squared
from swipt_phy.compute.jit import fast_kernel
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.meter import Equalised
from swipt_phy.receiver.channel_estimation import ChannelSmoother, mean_and_noise, weighted_mean_and_noise
from swipt_phy.receiver.faults import Faults
from swipt_phy.receiver.floors import POWER_FLOOR
from swipt_phy.receiver.iq_images import Mirror
from swipt_phy.receiver.lock import Lock
from swipt_phy.receiver.phase_tracking import Drift, KnownCells, track
from swipt_phy.receiver.spectra import (
    Alignment,
    Spectra,
    best_window,
    dc_response,
    transform,
    without_sfo_ici,
)
from swipt_phy.receiver.thresholds import NEGLIGIBLE_DC_VARIANCES, NEGLIGIBLE_ICI, SFO_PRIOR_DEVIATION

_MAX_SFO = 1e-3  # no crystal is this far out; it keeps a spoilt frame's estimate harmless
_SAFE_SAMPLES_PER_PREFIX = 2_000  # over this many samples, 50 ppm drifts a tenth of the prefix
_MAX_PASSES = 3  # the second usually settles; the third is for SNRs above 50 dB
_MIN_WEIGHT = 1e-12  # keeps single precision away from zero
_NULL_FLOOR = 1e-9  # of the noise; added to |H|², so that a null in the channel can be inverted


@dataclass(frozen=True, kw_only=True, slots=True)
class Demodulated:
    """A frame's FFTs, and what its known cells say of them."""

    number: int
    descrambler: Samples  # undoes what was sent in the lead
    samples: Samples
    alignment: Alignment  # by which the FFTs were taken
    refined: Alignment  # corrected by what the FFTs showed
    spectra: Spectra  # with the drift taken out
    channel: Samples  # (n_subchannels, width)
    noise: Floats  # (n_subchannels,), of a cell that nothing has spoilt
    image_channel: Samples | None = None  # through which a transmitter's IQ image was predicted, if one was

    def responses(self, subcarriers: Ints) -> Samples:
        """Return what a cell of 1 adds to each FFT, by channel and drift. -> (n_symbols, *channel.shape)."""
        ones = replace(self.spectra, grid=np.ones_like(self.spectra.grid))
        turned_back = ones.cells(0, subcarriers, self.channel.conj()[:, None], len(ones.grid))
        return turned_back.conj().swapaxes(0, 1)


class _Weighting(NamedTuple):
    """How the known cells of one frame are read."""

    descrambler: Samples  # undoes what was sent in the lead
    lead_weights: Singles  # a sub-channel's usual noise over each cell's
    pilot_weights: Singles
    is_uniform: bool  # all weights are 1


class _Tracked(NamedTuple):
    """The outcome of one pass over the known cells."""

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
    """Demodulates the sub-channels whose sent `amplitudes`, (n_subchannels,), are not zero."""

    def __init__(self, layout: FrameLayout, amplitudes: Floats, smoother: ChannelSmoother) -> None:
        self._layout = layout
        self._active = active = np.flatnonzero(amplitudes)
        self._smoother = smoother
        self._subcarriers = layout.subcarriers[active]
        self._pilot_subcarriers = self._subcarriers.take(layout.pilot_columns, axis=1)
        self._data_subcarriers = self._subcarriers.take(layout.data_columns, axis=1)
        self._pilot_descrambler = layout.pilots[active].conj()
        self._unit_weights = (
            np.ones(layout.lead_pattern[active].shape, np.float32),
            np.ones(self._pilot_descrambler.shape, np.float32),
        )
        self.mirror = Mirror(self._subcarriers, amplitudes[active])
        numerology = layout.numerology
        # An SFO of 1 delays each symbol by a symbol's length, which turns subcarrier k by k times this.
        self._slope_rate_per_sfo = -2 * np.pi * numerology.symbol_samples / numerology.fft_size

        # A long frame is measured on growing parts, so that the windows never drift out of the prefix.
        safe_symbols = _SAFE_SAMPLES_PER_PREFIX * numerology.cyclic_prefix // numerology.symbol_samples
        n_symbols = max(safe_symbols, 2 * layout.lead_symbols)
        self._pass_symbols = []
        while n_symbols < layout.n_symbols:
            self._pass_symbols.append(n_symbols)
            n_symbols *= 4
        self._pass_symbols += [layout.n_symbols] * _MAX_PASSES

    def demodulate(self, samples: Samples, lock: Lock, faults: Faults) -> Demodulated:
        """Take FFTs, track their phase and refine the alignment, until another pass would gain nothing.

        `samples` are already rid of the tones and the receiver's image; the other faults are met here.
        """
        layout = self._layout
        numerology = self._layout.numerology
        weighting = self._weighting(lock, faults)
        refined = lock.alignment
        channel = lock.channel
        noise = lock.noise
        image_channel = None
        for n_symbols in self._pass_symbols:
            alignment = replace(refined, window=best_window(samples, numerology, refined, n_symbols))
            spectra = transform(samples, numerology, alignment, n_symbols)
            faults.undo_gains(spectra.grid)
            if _has_ici(0.0, alignment.sfo, self._subcarriers, channel, noise):
                spectra = without_sfo_ici(spectra, alignment.sfo)
            tracked = self._track(spectra, alignment, weighting)
            # The image is predicted from the channel that it disturbs, so twice.
            n_image_rounds = 2 if faults.images.transmitter else 0
            for _ in range(n_image_rounds):
                grid, image_channel = self._without_image(
                    spectra.grid, faults.images.transmitter, tracked, alignment, weighting
                )
                tracked = self._track(replace(spectra, grid=grid), alignment, weighting)
            refined, is_settled = self._refine(tracked, alignment, weighting)
            channel = tracked.channel
            noise = tracked.noise
            if is_settled and n_symbols == layout.n_symbols:
                break
        return Demodulated(
            number=lock.number,
            descrambler=weighting.descrambler,
            samples=samples,
            alignment=alignment,
            refined=refined,
            spectra=tracked.spectra,
            channel=channel,
            noise=self._pooled_noise(tracked, weighting),
            image_channel=image_channel,
        )

    def known_cells(self, frame: Demodulated, grid: Samples) -> tuple[Samples, Samples]:
        """Return lead and pilots, divided by what was sent, of the frame's FFTs or of others taken alike."""
        spectra = Spectra(grid, frame.spectra.phases, frame.spectra.slopes, frame.spectra.window_starts)
        return self._lead(spectra, frame.descrambler), self._pilots(spectra)

    def equalise(self, frame: Demodulated, faults: Faults) -> tuple[dict[int, Equalised], dict[int, Singles]]:
        """Return each sub-channel's zero-forced stream and, if any cell is spoilt, its data cells' weights.

        A stream's own `weights` are its cells' SINRs over their mean: |H|² times the cell's weight, scaled.
        """
        layout = self._layout
        n_streams = len(frame.noise)
        n_columns = layout.data_columns.size
        inverse = np.empty((n_streams, 1, n_columns), np.complex64)
        relative_sinrs = np.empty((n_streams, layout.data_symbols, n_columns), np.float32)
        power_gains = np.empty(n_streams)
        _invert(frame.channel, layout.data_columns, frame.noise, inverse, relative_sinrs, power_gains)
        symbols = frame.spectra.cells(
            layout.lead_symbols, self._data_subcarriers, inverse, layout.data_symbols
        )

        noise = frame.noise
        cell_weights = {}
        burst_weights = {}
        if faults.excess_noise is not None:
            weights = _cell_weights(noise, faults.excess_noise[:, layout.lead_symbols :, layout.data_columns])
            relative_sinrs *= weights
            # The mean SINR falls by this factor, which is moved from the cells into the stream's noise.
            sinr_factors = relative_sinrs.mean(axis=(1, 2))
            relative_sinrs /= sinr_factors[:, None, None]
            noise = noise / sinr_factors
            for i, subchannel in enumerate(self._active.tolist()):
                cell_weights[subchannel] = weights[i].ravel()
                burst_weights[subchannel] = weights[i].ravel() / sinr_factors[i]

        decoder_snrs = None
        if faults.edge_leakage is not None:
            edge_weights = _cell_weights(frame.noise, faults.edge_leakage[:, None, layout.data_columns])
            mean_snrs = (power_gains / noise).astype(np.float32)
            decoder_snrs = relative_sinrs * edge_weights * mean_snrs[:, None, None]

        streams = {
            subchannel: Equalised(
                symbols=symbols[i].ravel(),
                weights=relative_sinrs[i].ravel(),
                noise_variance=float(noise[i] / power_gains[i]),
                gain=float(power_gains[i]),
                snrs=None if decoder_snrs is None else decoder_snrs[i].ravel(),
                burst_weights=burst_weights.get(subchannel),
            )
            for i, subchannel in enumerate(self._active.tolist())
        }
        return streams, cell_weights

    def _weighting(self, lock: Lock, faults: Faults) -> _Weighting:
        layout = self._layout
        descrambler = layout.lead(lock.number)[self._active].conj()
        if faults.excess_noise is None:
            return _Weighting(descrambler, *self._unit_weights, is_uniform=True)
        n_lead = layout.lead_symbols
        lead_weights = _cell_weights(lock.noise, faults.excess_noise[:, :n_lead])
        pilot_weights = _cell_weights(lock.noise, faults.excess_noise[:, n_lead:, layout.pilot_columns])
        return _Weighting(descrambler, lead_weights, pilot_weights, is_uniform=False)

    def _track(self, spectra: Spectra, alignment: Alignment, weighting: _Weighting) -> _Tracked:
        """Estimate the channel, fit the drift against it, and estimate it again without the drift."""
        lead = self._lead(spectra, weighting.descrambler)
        channel, noise = self._channel(lead, alignment.window, weighting)
        pilot_channel = channel.take(self._layout.pilot_columns, axis=1)
        drift = track(
            KnownCells(lead, channel, self._subcarriers, weighting.lead_weights),
            KnownCells(
                self._pilots(spectra), pilot_channel, self._pilot_subcarriers, weighting.pilot_weights
            ),
            noise,
            # The prior centres the whole SFO on 0, and so what is left of it on minus the part taken out.
            -alignment.sfo * self._slope_rate_per_sfo,
            SFO_PRIOR_DEVIATION * abs(self._slope_rate_per_sfo),
        )
        spectra = spectra.turned(drift.phases, drift.slopes)
        lead = self._lead(spectra, weighting.descrambler)
        return _Tracked(spectra, drift, lead, *self._channel(lead, alignment.window, weighting))

    def _without_image(
        self, grid: Samples, factor: complex, tracked: _Tracked, alignment: Alignment, weighting: _Weighting
    ) -> tuple[Samples, Samples]:
        """Return the FFTs without the transmitter's IQ image, and the channel that this was given.

        The image passes the channel of the subcarrier that it falls on, so an error in that channel leaves
        its share of the image. Opposite a strong stream, the image may far exceed the signal. So the channel
        is measured on both together. In the terms of `Mirror`, a descrambled cell of the lead is z = H r,
        with r = s + factor × V / X. Least squares with the cells' weights w give

            H = Σ w z r* / Σ w |r|²,   whose variance is N / Σ w |r|².
        """
        mirror = self.mirror
        sent_image = mirror.sent_image(grid, tracked.spectra.phases, tracked.channel, tracked.noise)
        sent_image *= np.complex64(factor)
        shares = mirror.signal_shares(factor, tracked.channel, tracked.noise)

        lead = self._lead(replace(tracked.spectra, grid=grid), weighting.descrambler)
        lead_image = self._lead(replace(tracked.spectra, grid=sent_image), weighting.descrambler)
        regressors = (shares[:, None] + lead_image).astype(np.complex128)
        weights = weighting.lead_weights
        energies = (weights * abs_squared(regressors)).sum(axis=1)
        readings = (weights * lead * regressors.conj()).sum(axis=1) / energies
        squared_errors = weights * abs_squared(lead - readings[:, None] * regressors)
        n_readings = (self._layout.lead_symbols - 1) * self._layout.width
        noise = squared_errors.sum(axis=(1, 2)) / n_readings + POWER_FLOOR
        channel = self._smoother.smooth_weighted(
            readings.astype(np.complex64), energies, noise, alignment.window
        )
        return mirror.removed(grid, sent_image, channel, shares), channel

    def _refine(
        self, tracked: _Tracked, alignment: Alignment, weighting: _Weighting
    ) -> tuple[Alignment, bool]:
        """Return a better alignment, and whether another pass with it would gain nothing."""
        layout = self._layout
        numerology = self._layout.numerology
        cfo_error = tracked.drift.frequency / (2 * np.pi * numerology.symbol_samples)
        sfo_error = tracked.drift.slope_rate / self._slope_rate_per_sfo
        dc_error, dc_variance = self._dc_error(tracked, alignment, weighting)
        refined = Alignment(
            # The timing was measured in the middle of the lead, and stays put there.
            start=alignment.start - sfo_error * (layout.lead_symbols - 1) / 2 * numerology.symbol_samples,
            cfo=alignment.cfo + cfo_error,
            sfo=min(max(alignment.sfo + sfo_error, -_MAX_SFO), _MAX_SFO),
            dc=alignment.dc + dc_error,
            window=alignment.window,
        )
        cfo_bins = cfo_error * numerology.fft_size
        is_settled = (
            abs(dc_error) ** 2 < NEGLIGIBLE_DC_VARIANCES * dc_variance
            and abs(sfo_error) * layout.n_samples < 1  # the frame drifts by less than a sample
            and not _has_ici(cfo_bins, sfo_error, self._subcarriers, tracked.channel, tracked.noise)
        )
        return refined, is_settled

    def _lead(self, spectra: Spectra, descrambler: Samples) -> Samples:
        return spectra.cells(0, self._subcarriers, descrambler, self._layout.lead_symbols)

    def _pilots(self, spectra: Spectra) -> Samples:
        first = self._layout.lead_symbols
        return spectra.cells(
            first, self._pilot_subcarriers, self._pilot_descrambler, len(spectra.grid) - first
        )

    def _channel(self, lead: Samples, window: float, weighting: _Weighting) -> tuple[Samples, Floats]:
        """Return the smoothed channel and each sub-channel's noise, from the descrambled lead."""
        if weighting.is_uniform:
            readings, noise = mean_and_noise(lead)
            return self._smoother.smooth(readings, noise / lead.shape[1], 0.0, window), noise
        readings, noise, _ = weighted_mean_and_noise(lead, weighting.lead_weights)
        weights = weighting.lead_weights.sum(axis=1, dtype=np.float64)
        return self._smoother.smooth_weighted(readings, weights, noise, window), noise

    def _dc_error(
        self, tracked: _Tracked, alignment: Alignment, weighting: _Weighting
    ) -> tuple[complex, float]:
        """Return the DC still in the samples, and that estimate's variance.

        Descrambling makes the channel steady on each subcarrier of the lead, and DC vary, which tells them
        apart. The frame's mean will not do, as it holds whatever data the carrier offset puts on DC. But it
        bounds the error, which the lead cannot where DC falls far from every sub-channel.
        """
        spectra = tracked.spectra
        lead = tracked.lead
        response = self._lead(dc_response(spectra, alignment, lead.shape[1]), weighting.descrambler)
        if not weighting.is_uniform:
            whitening = np.sqrt(weighting.lead_weights)
            response = response * whitening
            lead = (lead - tracked.channel[:, None]) * whitening
        bin_below_dc = math.floor(-alignment.cfo * spectra.grid.shape[1])
        return _fit_dc(response, lead, tracked.noise, spectra.grid, bin_below_dc)

    def _pooled_noise(self, tracked: _Tracked, weighting: _Weighting) -> Floats:
        """Return the mean of the lead's and the pilots' noise, weighted by their counts of readings."""
        layout = self._layout
        if layout.data_symbols == 1:
            return tracked.noise
        pilots = self._pilots(tracked.spectra)
        if weighting.is_uniform:
            pilot_share = (layout.data_symbols - 1) * layout.pilot_columns.size / noise_readings(layout)
            return tracked.noise + pilot_share * (mean_and_noise(pilots)[1] - tracked.noise)
        _, pilot_noise, n_pilot_readings = weighted_mean_and_noise(pilots, weighting.pilot_weights)
        n_lead_readings = weighted_mean_and_noise(tracked.lead, weighting.lead_weights)[2]
        return tracked.noise + n_pilot_readings / (n_pilot_readings + n_lead_readings) * (
            pilot_noise - tracked.noise
        )


def _cell_weights(noise: Floats, excess: Floats) -> Singles:
    """Return the inverse-variance weights N / (N + excess), given each sub-channel's usual noise N."""
    weights = 1 / (1 + excess / noise[:, None, None])
    return np.ascontiguousarray(np.maximum(weights, _MIN_WEIGHT), np.float32)


@fast_kernel
def _has_ici(cfo_bins: float, sfo: float, subcarriers: Ints, channel: Samples, noise: Floats) -> bool:
    """Say whether any sub-channel's mean ICI is more than negligible beside the lowest noise.

    Subcarrier k lies ε = cfo_bins − k sfo off its bin, and leaks 1 − sinc²(ε) ≈ (π ε)² / 3 of its power.
    """
    highest_ici = 0.0
    lowest_noise = noise[0]
    for row in range(noise.size):
        ici = 0.0
        for i in range(channel.shape[1]):
            gain = complex(channel[row, i])
            ici += (gain.real**2 + gain.imag**2) * (np.pi * (cfo_bins - subcarriers[row, i] * sfo)) ** 2 / 3
        highest_ici = max(highest_ici, ici / channel.shape[1])
        lowest_noise = min(lowest_noise, noise[row])
    return bool(highest_ici > NEGLIGIBLE_ICI * lowest_noise)


@fast_kernel
def _fit_dc(
    response: Samples, lead: Samples, noise: Floats, grid: Samples, bin_below_dc: int
) -> tuple[complex, float]:
    """Fit lead = H + dc × response, with a free H on each subcarrier. Return dc and its variance.

    With r the response less each subcarrier's mean, and a zero-mean prior of variance V,

        variance = 1 / (1 / V + Σ |r|² / noise),   dc = variance × Σ r* lead / noise.

    The DC taken out so far is the frame's mean, which errs by the mean of M symbols' data on DC. So V is
    four times the power of the stronger bin beside DC, over M. The four is a margin, not a derived value.
    """
    # DC lies between `bin_below_dc` and the next, and one of them may be empty.
    prior_variance = highest_sum = 0.0
    for side in range(2):
        magnitude_sum = energy = 0.0
        for row in range(grid.shape[0]):
            cell = complex(grid[row, (bin_below_dc + side) % grid.shape[1]])
            power = cell.real**2 + cell.imag**2
            magnitude_sum = magnitude_sum + math.sqrt(power)
            energy = energy + power
        if side == 0 or magnitude_sum > highest_sum:
            prior_variance = 4 * energy / grid.shape[0] ** 2 + POWER_FLOOR
            highest_sum = magnitude_sum
    correlation = 0j
    information = 1 / prior_variance
    n_subchannels, n_rows, width = lead.shape
    for k in range(n_subchannels):
        for i in range(width):
            mean = 0j
            for row in range(n_rows):
                mean += response[k, row, i] * (1 / n_rows)
            for row in range(n_rows):
                centred = response[k, row, i] - mean
                correlation += lead[k, row, i] * centred.conjugate() * (1 / noise[k])
                information += (centred.real**2 + centred.imag**2) / noise[k]
    return correlation * (1 / information), 1 / information


@fast_kernel
def _invert(
    channel: Samples,
    columns: Ints,
    noise: Floats,
    inverse: Samples,
    relative_powers: Singles,
    mean_powers: Floats,
) -> None:
    """Fill in the zero-forcing equaliser 1 / H, each cell's |H|² over the mean, and that mean."""
    powers = np.empty(columns.size)
    for k in range(noise.size):
        mean_powers[k] = 0.0
        for i in range(columns.size):
            gain = complex(channel[k, columns[i]])
            powers[i] = gain.real**2 + gain.imag**2 + _NULL_FLOOR * noise[k]
            inverse[k, 0, i] = gain.conjugate() * (1 / powers[i])
            mean_powers[k] += powers[i] / columns.size
        for row in range(relative_powers.shape[1]):
            for i in range(columns.size):
                relative_powers[k, row, i] = powers[i] * (1 / mean_powers[k])
