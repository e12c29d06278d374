"""Reading a demodulated frame's faults from the errors of its known cells."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Ints, Samples, squared
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.receiver import gain_steps, iq_images, outliers, screen, tones
from swipt_phy.receiver.demodulator import Demodulated, Demodulator
from swipt_phy.receiver.faults import Faults
from swipt_phy.receiver.spectra import transform

_APART = 2  # subcarriers; a bad one that is nearer to a tone is that tone's doing
_NEGLIGIBLE = 1e-6  # of the strongest signal; errors below this are rounding, and never a fault


def _strongest(frame: Demodulated) -> float:
    """Return the mean power on a subcarrier of the strongest sub-channel."""
    return float(squared(frame.channel.astype(np.complex128)).sum(axis=1).max() / frame.channel.shape[1])


class Diagnosis:
    def __init__(self, layout: FrameLayout, active: Ints, demodulator: Demodulator) -> None:
        self._layout, self._demodulator = layout, demodulator
        self._subcarriers = layout.subcarriers[active]
        fft_size = layout.numerology.fft_size
        self._empty = np.setdiff1d(np.arange(fft_size), layout.subcarriers % fft_size)

    def is_clean(self, frame: Demodulated) -> bool:
        """Quickly say True, but only if `faults` would find nothing in this uncorrected frame."""
        known = self._demodulator.known_cells(frame, frame.spectra.grid)
        least = _NEGLIGIBLE * _strongest(frame) + 1e-70
        shapes, columns = self._image_shapes(frame, self._conjugated(frame)), self._layout.pilot_columns
        return screen.nearness(known, shapes, frame.channel, frame.noise, columns, least) < screen.CLEAN

    def faults(self, frame: Demodulated, faults: Faults) -> tuple[Faults, Floats]:
        """Return all the faults that the frame shows, given those corrected, and its noise without them."""
        layout, n_lead, columns = self._layout, self._layout.lead_symbols, self._layout.pilot_columns
        lead, pilots = self._demodulator.known_cells(frame, frame.spectra.grid)
        channel = frame.channel[:, None].astype(np.complex128)
        strongest = _strongest(frame)
        least = _NEGLIGIBLE * strongest + 1e-70

        # Subcarriers first, since a bad pilot would make every symbol look bad.
        in_lead = np.abs(lead - channel) ** 2 + least
        noise = outliers.usual_noise(in_lead)[:, None, None]
        remnants = self._remnants(faults.tones, frame)
        within, at_edges = outliers.subcarrier_excess(in_lead, noise + remnants[:, :n_lead])
        bad = (within + at_edges * bool(faults.tones))[:, None]
        expected = noise + remnants + bad

        # Then gains, since a step would look like a burst.
        before = np.ones(layout.n_symbols, np.complex128) if faults.gains is None else faults.gains
        on_pilots = np.concatenate([lead[..., columns], pilots], axis=1) * before[:, None]
        gains = gain_steps.symbol_gains(on_pilots, channel[..., columns], expected[..., columns])
        change = (before if gains is None else before / gains)[:, None]
        misses = (lead * change[:n_lead] - channel, pilots * change[n_lead:] - channel[..., columns])

        # Then symbols. Images and tones come last, fitted with what is spoilt left out.
        snrs = strongest / noise.ravel() if gains is None else None
        squares = [(np.abs(miss) ** 2 + least) / noise for miss in misses]
        bursts = outliers.symbol_excess(squares, self._on_known(expected / noise), snrs)[..., None] * noise
        noise = np.minimum(noise, frame.noise[:, None, None] + least)

        variances = noise + remnants + bad + bursts
        better = Faults(
            images=self._images(frame, faults, misses, self._on_known(variances)),
            tones=self._tones(frame, faults, noise + bursts, bad[:, 0], gains),
            gains=gains,
            bad_subcarriers=tuple(self._subcarriers[bad[:, 0] > 0].tolist()),
            bad_symbols=int(bursts.any(axis=0).sum()),
            leakage=at_edges if at_edges.any() and not faults.tones else None,
        )
        if better.tones or bad.any() or bursts.any():
            better = replace(better, excess=self._remnants(better.tones, frame) + bad + bursts)
        return better, noise.ravel()

    def _on_known(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the lead's and the pilots' part of (n_subchannels, n_symbols, width)."""
        n_lead = self._layout.lead_symbols
        return values[:, :n_lead], values[:, n_lead:, self._layout.pilot_columns]

    def _remnants(self, found: Sequence[tones.Tone], frame: Demodulated) -> Floats:
        """Return the power that the tones leave on each cell. -> (n_subchannels, n_symbols, width)."""
        fft_size = self._layout.numerology.fft_size
        total = np.zeros((self._layout.n_symbols, *self._subcarriers.shape))
        for tone in found:
            total += tone.remnant(tone.offsets(frame.alignment.cfo, self._subcarriers, fft_size), fft_size)
        return total.swapaxes(0, 1)

    def _conjugated(self, frame: Demodulated) -> Samples:
        """Return the FFTs of the conjugate samples."""
        mirrored = replace(frame.alignment, dc=frame.alignment.dc.conjugate())
        return transform(frame.samples.conj(), self._layout.numerology, mirrored, self._layout.n_symbols).grid

    def _image_shapes(self, frame: Demodulated, conjugated: Samples) -> list[tuple[Samples, Samples]]:
        """Return what an image of 1 adds to lead and pilots: the receiver's, then the transmitter's."""
        spectra = frame.spectra
        sent = self._demodulator.mirror.image(spectra.grid, spectra.phases, frame.channel, frame.noise)
        return [self._demodulator.known_cells(frame, grid) for grid in (conjugated, sent)]

    def _images(
        self,
        frame: Demodulated,
        faults: Faults,
        misses: tuple[Complexes, Complexes],
        variances: tuple[Floats, Floats],
    ) -> iq_images.Images:
        spectra, received = frame.spectra, self._conjugated(frame)
        faults.level(received)
        shapes = self._image_shapes(frame, received)
        columns = []
        for part, variance in enumerate(variances):
            cells, weights = np.stack([misses[part], shapes[0][part], shapes[1][part]]), 1 / variance
            # What is steady on a subcarrier cannot be told from its channel.
            cells -= (cells * weights).sum(axis=2, keepdims=True) / weights.sum(axis=1, keepdims=True)
            columns.append((cells * np.sqrt(weights)).reshape(3, -1))
        whitened = np.hstack(columns)
        (of_noise, _), (of_signal, spread) = (
            iq_images.impropriety(spectra.grid[:, bins], received[:, bins])
            for bins in (self._empty, self._subcarriers.ravel())
        )
        return iq_images.refined(faults.images, whitened[0], whitened[1:], of_noise, of_signal + 5 * spread)

    def _tones(
        self, frame: Demodulated, faults: Faults, noise: Floats, bad: Floats, gains: Complexes | None
    ) -> list[tones.Tone]:
        """Fit the tones again, with any that a bad subcarrier betrays, and with DC if the gain steps."""
        if not (faults.tones or bad.any() or gains is not None):
            return []
        layout, found = self._layout, [tone for tone in faults.tones if gains is not None or not tone.is_dc]
        misses = self._misses(frame, faults, noise, gains)
        frequencies = []
        if gains is not None:
            # The spectrum shows a large step in DC as a tone.
            found = [tone.as_dc() if abs(tone.frequency) < 1 / layout.n_samples else tone for tone in found]
            frequencies += [] if any(tone.is_dc for tone in found) else [0.0]
        if bad.any():
            worst = int(self._subcarriers.ravel()[bad.argmax()])
            fft_size = layout.numerology.fft_size
            if all(abs(tone.offsets(misses.cfo, np.array(worst), fft_size)) > _APART for tone in found):
                frequencies += filter(None, [tones.faint_frequency(misses, worst, layout.lead_symbols)])
        first, span = max(round(frame.alignment.start), 0), layout.numerology.symbol_samples
        found += [tones.Tone.unknown(frequency, first, span, layout.n_symbols) for frequency in frequencies]
        changes = np.zeros(layout.n_symbols - 1)
        if gains is not None:
            changes = squared(np.diff(gains)) / squared(gains).mean()
        return tones.refined(found, misses, changes, frame.alignment.dc)

    def _misses(
        self, frame: Demodulated, faults: Faults, noise: Floats, gains: Complexes | None
    ) -> tones.Misses:
        """Return the FFTs less the known cells, at the gains received. `noise` is for each symbol."""
        layout, spectra, bins = self._layout, frame.spectra, self._subcarriers
        known = layout.skeleton(frame.number, np.ones(layout.n_subchannels))[:, bins]
        before, after = (
            np.ones((layout.n_symbols, 1)) if each is None else each[:, None]
            for each in (faults.gains, gains)
        )
        misses = (spectra.grid * before).astype(np.complex64)
        misses[:, bins] -= known * frame.responses(bins) * after[..., None]
        # Other bins hold noise or someone else's signal, and a burst hits them too.
        bursts = (noise - noise.min(axis=1, keepdims=True)).max(axis=0)
        others = np.median(np.abs(misses / after) ** 2, axis=0) / np.log(2)
        variances = np.maximum(others, noise.min()) + bursts
        data = (known == 0) * np.abs(frame.channel).astype(np.float64) ** 2
        variances[:, bins] = noise.swapaxes(0, 1) + data
        variances *= np.abs(after) ** 2
        return tones.Misses(misses, variances, spectra.firsts, frame.alignment.cfo)
