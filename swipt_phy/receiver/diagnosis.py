"""Reading a demodulated frame's faults from the errors of its known cells.

A cell is one subcarrier of one symbol. The known cells are the lead (preamble and header, on all `width`
subcarriers of a sub-channel) and the pilots of the later symbols. That of symbol m on subcarrier k, divided
by what was sent and with the phase drift taken out, is

    z[m, k] = g[m] (H[k] + a_rx u_rx[m, k] + a_tx u_tx[m, k] + tones + n[m, k])

H is the channel and g each symbol's gain, which is taken to scale the noise too, as a receiver's gain does.
u_rx and u_tx are what an IQ image of factor 1 in each radio would add, and a_rx and a_tx the true factors.
The variance of n is a sum of four terms:

    σ²[m, k] = N + T[m, k] + S[k] + B[m]

N is the sub-channel's usual noise, T what subtracting the tones leaves, S the excess noise of a bad
subcarrier and B that of a burst. Each fault can pass for another, so they are estimated in this order,
each with the inverse of the variance known so far as its weight:

1. N and S, from the lead. A bad pilot subcarrier would make every symbol look bad.
2. g, from the pilot subcarriers. A step in gain would look like a burst.
3. B, from the errors z / g − H.
4. The images and the tones, by weighted least squares, in which the spoilt cells now count for little.

`repair.py` demodulates and diagnoses in turn, so the frame has been demodulated with the faults of the round
before corrected. The faults that are returned are totals, and replace those. Arrays of cells are
(n_subchannels, n_symbols, width), or broadcast to that, unless their shape is given.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Ints, Samples, abs_squared
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.receiver import gain_steps, iq_images, outliers, screen, tones
from swipt_phy.receiver.demodulator import Demodulated, Demodulator
from swipt_phy.receiver.faults import Faults
from swipt_phy.receiver.floors import POWER_FLOOR
from swipt_phy.receiver.spectra import transform
from swipt_phy.receiver.tone_tracking import Tone

_TONE_REACH_SUBCARRIERS = 2  # a bad subcarrier within this distance of a tone is put down to that tone
_ROUNDING_SHARE = 1e-6  # of the strongest signal; errors below this are rounding, and never a fault
_IMPROPRIETY_SIGMAS = 5  # the signal's impropriety is taken to be at most this far above its estimate


class Diagnosis:
    """Finds faults on the sub-channels whose indices are `active`."""

    def __init__(self, layout: FrameLayout, active: Ints, demodulator: Demodulator) -> None:
        self._layout = layout
        self._demodulator = demodulator
        self._subcarriers = layout.subcarriers[active]
        fft_size = layout.numerology.fft_size
        self._empty_bins = np.setdiff1d(np.arange(fft_size), layout.subcarriers % fft_size)

    def is_clean(self, frame: Demodulated) -> bool:
        """Quickly say True, but only if `faults` would find nothing in this uncorrected frame.

        Each kind of fault has a test statistic and a threshold. `share` is the highest ratio of the two.
        """
        share = screen.highest_threshold_share(
            self._demodulator.known_cells(frame, frame.spectra.grid),
            self._image_regressors(frame, self._conjugate_ffts(frame)),
            frame.channel,
            frame.noise,
            self._layout.pilot_columns,
            _error_floor(frame),
        )
        return share < screen.CLEAN_SHARE

    def faults(self, frame: Demodulated, corrected: Faults) -> tuple[Faults, Floats]:
        """Return all the faults of a frame that was demodulated with `corrected`, and N (n_subchannels,)."""
        n_lead = self._layout.lead_symbols
        lead, pilots = self._demodulator.known_cells(frame, frame.spectra.grid)
        channel = frame.channel[:, None].astype(np.complex128)
        error_floor = _error_floor(frame)

        # 1. The usual noise N, and the bad subcarriers' S.
        lead_squared_errors = np.abs(lead - channel) ** 2 + error_floor
        noise = outliers.usual_noise(lead_squared_errors)[:, None, None]
        tone_noise = self._tone_noise(corrected.tones, frame)
        inner_excess, edge_excess = outliers.subcarrier_excess(
            lead_squared_errors, noise + tone_noise[:, :n_lead]
        )
        # Noise at a sub-channel's edge is taken for a neighbour's leakage, unless a tone may be its cause.
        subcarrier_excess = inner_excess + edge_excess if corrected.tones else inner_excess
        edge_leakage = edge_excess if edge_excess.any() and not corrected.tones else None
        subcarrier_noise = subcarrier_excess[:, None]
        variances = noise + tone_noise + subcarrier_noise

        # 2. The gains g.
        gains, errors = self._gains_and_errors(lead, pilots, channel, variances, corrected.gains)

        # 3. The bursts' B, which is worked out in units of N. A short burst must reach a share of the signal,
        # given by `snrs`, so that clipping is not taken for one. Where the gain changes, that is waived.
        snrs = _strongest_power(frame) / noise.ravel() if gains is None else None
        relative_squares = [(np.abs(error) ** 2 + error_floor) / noise for error in errors]
        relative_excess = outliers.symbol_excess(relative_squares, self._on_known(variances / noise), snrs)
        burst_noise = relative_excess[..., None] * noise
        # A fault can only raise an estimate of N, so the lower of the lead's and the demodulator's holds.
        noise = np.minimum(noise, frame.noise[:, None, None] + error_floor)
        variances = noise + tone_noise + subcarrier_noise + burst_noise

        # 4. The images and the tones.
        faults = Faults(
            images=self._fit_images(frame, corrected, errors, self._on_known(variances)),
            tones=self._fit_tones(frame, corrected, noise + burst_noise, subcarrier_excess, gains),
            gains=gains,
            bad_subcarriers=tuple(self._subcarriers[subcarrier_excess > 0].tolist()),
            bad_symbols=int(burst_noise.any(axis=0).sum()),
            edge_leakage=edge_leakage,
        )
        if faults.tones or subcarrier_noise.any() or burst_noise.any():
            excess_noise = self._tone_noise(faults.tones, frame) + subcarrier_noise + burst_noise
            faults = replace(faults, excess_noise=excess_noise)
        return faults, noise.ravel()

    def _gains_and_errors(
        self,
        lead: Samples,
        pilots: Samples,
        channel: Complexes,
        variances: Floats,
        old_gains: Complexes | None,
    ) -> tuple[Complexes | None, tuple[Complexes, Complexes]]:
        """Return g, or None if it is steady, and the errors z / g − H of the lead and of the pilots.

        `lead` and `pilots` are z / `old_gains`, as the demodulator left them.
        """
        n_lead = self._layout.lead_symbols
        columns = self._layout.pilot_columns
        if old_gains is None:
            old_gains = np.ones(self._layout.n_symbols, np.complex128)
        as_received = np.concatenate([lead[..., columns], pilots], axis=1) * old_gains[:, None]
        gains = gain_steps.symbol_gains(as_received, channel[..., columns], variances[..., columns])
        rescaling = old_gains if gains is None else old_gains / gains
        lead_errors = lead * rescaling[:n_lead, None] - channel
        pilot_errors = pilots * rescaling[n_lead:, None] - channel[..., columns]
        return gains, (lead_errors, pilot_errors)

    def _on_known(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the lead's and the pilots' part of a value for each cell."""
        n_lead = self._layout.lead_symbols
        return values[:, :n_lead], values[:, n_lead:, self._layout.pilot_columns]

    def _tone_noise(self, subtracted: Sequence[Tone], frame: Demodulated) -> Floats:
        """Return T, the power that subtracting these tones leaves on each cell."""
        fft_size = self._layout.numerology.fft_size
        total = np.zeros((self._layout.n_symbols, *self._subcarriers.shape))
        for tone in subtracted:
            offsets = tone.offsets(frame.alignment.cfo, self._subcarriers, fft_size)
            total += tone.residual_power(offsets, fft_size)
        return total.swapaxes(0, 1)

    def _conjugate_ffts(self, frame: Demodulated) -> Samples:
        """Return the FFTs of the conjugate samples, which a receiver's image adds. (n_symbols, fft_size).

        Their DC is the conjugate too. The carrier offset is not negated, because the image lies in the same
        samples as the signal, and is retuned with it.
        """
        alignment = replace(frame.alignment, dc=frame.alignment.dc.conjugate())
        return transform(
            frame.samples.conj(), self._layout.numerology, alignment, self._layout.n_symbols
        ).grid

    def _image_regressors(self, frame: Demodulated, conjugate_ffts: Samples) -> list[tuple[Samples, Samples]]:
        """Return u_rx and u_tx, each on the lead and on the pilots.

        u_rx comes from `conjugate_ffts`. u_tx[m, k] is the conjugate of what subcarrier −k is estimated to
        have carried, passed through H[k]; `iq_images.Mirror.image` has the equation.
        """
        spectra = frame.spectra
        transmitter_ffts = self._demodulator.mirror.image(
            spectra.grid, spectra.phases, frame.channel, frame.noise
        )
        return [self._demodulator.known_cells(frame, grid) for grid in (conjugate_ffts, transmitter_ffts)]

    def _fit_images(
        self,
        frame: Demodulated,
        corrected: Faults,
        errors: tuple[Complexes, Complexes],
        variances: tuple[Floats, Floats],
    ) -> iq_images.Images:
        """Regress the errors on u_rx and u_tx. `errors` and `variances` are the lead's, then the pilots'.

        Two checks guard the fit. Both use the impropriety |E x²| / E |x|², which is 0 for circular x, and
        about 2 |a| with an image of factor a. On the empty bins it shows noise that lies on one axis, and
        would pass for an image. On the used bins it shows how much image the signal still has, which bounds
        this round's change of a_rx. The bound is the impropriety itself, and so about twice the |a| left.
        """
        conjugate_ffts = self._conjugate_ffts(frame)
        corrected.undo_gains(conjugate_ffts)
        receiver_image, transmitter_image = self._image_regressors(frame, conjugate_ffts)
        errors = self._with_factor_errors(frame, corrected.images.transmitter, errors)
        lead_and_pilots = zip(errors, receiver_image, transmitter_image, variances, strict=True)
        # Its three rows are the errors, u_rx and u_tx, with a column for each known cell.
        whitened = np.hstack(
            [
                _centred_and_whitened(np.stack([error, u_rx, u_tx]), variance)
                for error, u_rx, u_tx, variance in lead_and_pilots
            ]
        )

        grid = frame.spectra.grid
        empty = self._empty_bins
        used = self._subcarriers.ravel()
        noise_impropriety, _ = iq_images.impropriety(grid[:, empty], conjugate_ffts[:, empty])
        signal_impropriety, deviation = iq_images.impropriety(grid[:, used], conjugate_ffts[:, used])
        max_receiver_step = signal_impropriety + _IMPROPRIETY_SIGMAS * deviation
        return iq_images.refined(
            corrected.images, whitened[0], whitened[1:], noise_impropriety, max_receiver_step
        )

    def _with_factor_errors(
        self, frame: Demodulated, factor: complex, errors: tuple[Complexes, Complexes]
    ) -> tuple[Complexes, Complexes]:
        """Return the errors that removing the transmitter's image through H would have left.

        The demodulator removes a_tx H' V, with a channel H' that is fitted to the image too. So H' makes up
        for a wrong a_tx, and hides it from the regression. Adding a_tx (H' − H) V shows it again.
        """
        if frame.image_channel is None:
            return errors
        spectra = frame.spectra
        sent_image = self._demodulator.mirror.sent_image(
            spectra.grid, spectra.phases, frame.channel, frame.noise
        )
        lead_image, pilot_image = self._demodulator.known_cells(frame, sent_image)
        gains = factor * (frame.image_channel - frame.channel)[:, None]
        lead_errors, pilot_errors = errors
        pilot_gains = gains[..., self._layout.pilot_columns]
        return lead_errors + gains * lead_image, pilot_errors + pilot_gains * pilot_image

    def _fit_tones(
        self,
        frame: Demodulated,
        corrected: Faults,
        symbol_noise: Floats,
        subcarrier_excess: Floats,
        gains: Complexes | None,
    ) -> list[Tone]:
        """Fit the known tones again, with a new one at the worst subcarrier, and with DC if the gain changes.

        `symbol_noise` is N + B, (n_subchannels, n_symbols, 1). `subcarrier_excess` is S, (n_subchannels,
        width). The receiver's DC may change with its gain, and is then followed as a tone of frequency 0.
        Frequencies are in cycles a sample. The gain's relative steps, |g[m + 1] − g[m]|² / mean |g|², tell
        the fit where a tone's amplitude may jump.
        """
        if not corrected.tones and not subcarrier_excess.any() and gains is None:
            return []
        layout = self._layout
        residuals = self._residuals(frame, corrected, symbol_noise, gains)
        new_frequencies = []
        if gains is None:
            candidates = [tone for tone in corrected.tones if not tone.is_dc]
            squared_gain_steps = np.zeros(layout.n_symbols - 1)
        else:
            # The spectrum shows a large step in DC as a tone of less than one cycle a frame.
            resolution = 1 / layout.n_samples
            candidates = [
                tone.as_dc() if abs(tone.frequency) < resolution else tone for tone in corrected.tones
            ]
            if not any(tone.is_dc for tone in candidates):
                new_frequencies.append(0.0)
            squared_gain_steps = abs_squared(np.diff(gains)) / abs_squared(gains).mean()

        frequency = self._faint_tone_frequency(residuals, subcarrier_excess, candidates)
        # A tone of exactly 0 would count as the receiver's DC, which is added only above.
        if frequency is not None and frequency != 0:
            new_frequencies.append(frequency)
        first_sample = max(round(frame.alignment.start), 0)
        span_samples = layout.numerology.symbol_samples
        for frequency in new_frequencies:
            candidates.append(Tone.unknown(frequency, first_sample, span_samples, layout.n_symbols))
        return tones.refined(candidates, residuals, squared_gain_steps, frame.alignment.dc)

    def _faint_tone_frequency(
        self, residuals: tones.Residuals, subcarrier_excess: Floats, known_tones: Sequence[Tone]
    ) -> float | None:
        """Return the frequency of a tone beside the worst subcarrier, unless a known one explains that."""
        if not subcarrier_excess.any():
            return None
        worst = int(self._subcarriers.ravel()[subcarrier_excess.argmax()])
        fft_size = self._layout.numerology.fft_size
        distances = [abs(tone.offsets(residuals.cfo, np.array(worst), fft_size)) for tone in known_tones]
        if all(distance > _TONE_REACH_SUBCARRIERS for distance in distances):
            return tones.faint_frequency(residuals, worst, self._layout.lead_symbols)
        return None

    def _residuals(
        self, frame: Demodulated, corrected: Faults, symbol_noise: Floats, gains: Complexes | None
    ) -> tones.Residuals:
        """Return the FFTs as they were received, less g H × the known cells, and each bin's variance.

        That variance is |g|² times N + B on a known cell, N + B + |H|² on a cell of unknown data, and the
        measured power outside the active sub-channels.
        """
        layout = self._layout
        bins = self._subcarriers
        steady = np.ones((layout.n_symbols, 1))
        old_gains = steady if corrected.gains is None else corrected.gains[:, None]
        new_gains = steady if gains is None else gains[:, None]
        sent = layout.known_cells(frame.number, np.ones(layout.n_subchannels))[:, bins]  # 0 on the data
        grid = (frame.spectra.grid * old_gains).astype(np.complex64)
        grid[:, bins] -= sent * frame.responses(bins) * new_gains[..., None]

        # Other bins hold noise or someone else's signal, and a burst hits them too. B is N + B less its
        # least over the symbols, on the worst sub-channel. A bin's mean power is taken from its median over
        # the symbols, which ignores bursts: for Gaussian noise the median is ln 2 times the mean.
        burst_noise = (symbol_noise - symbol_noise.min(axis=1, keepdims=True)).max(axis=0)
        bin_powers = np.median(np.abs(grid / new_gains) ** 2, axis=0) / outliers.EXPONENTIAL_MEDIAN
        variances = np.maximum(bin_powers, symbol_noise.min()) + burst_noise
        data_powers = np.where(sent == 0, np.abs(frame.channel).astype(np.float64) ** 2, 0.0)
        variances[:, bins] = symbol_noise.swapaxes(0, 1) + data_powers
        variances *= np.abs(new_gains) ** 2
        return tones.Residuals(grid, variances, frame.spectra.window_starts, frame.alignment.cfo)


def _strongest_power(frame: Demodulated) -> float:
    """Return the mean power on a subcarrier of the strongest sub-channel."""
    width = frame.channel.shape[1]
    return float(abs_squared(frame.channel.astype(np.complex128)).sum(axis=1).max() / width)


def _error_floor(frame: Demodulated) -> float:
    """Return what is added to every squared error, so that rounding alone shows no fault."""
    return _ROUNDING_SHARE * _strongest_power(frame) + POWER_FLOOR


def _centred_and_whitened(series: Complexes, variances: Floats) -> Complexes:
    """Return (x − x̄) / σ, where x̄ is each subcarrier's weighted mean over the symbols.

    What is steady on a subcarrier cannot be told from its channel, so the mean says nothing of an image.
    (n_series, n_subchannels, n_symbols, n) -> (n_series, n_cells); `variances` lack the first axis.
    """
    weights = 1 / variances
    means = (series * weights).sum(axis=2, keepdims=True) / weights.sum(axis=1, keepdims=True)
    return np.asarray((series - means) * np.sqrt(weights)).reshape(len(series), -1)
