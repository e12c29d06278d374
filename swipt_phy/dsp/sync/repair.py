"""Receiving a frame that has more wrong with it than noise, offsets and echoes.

Faults hide each other, so the frame is demodulated, the errors of its known cells are searched for
every kind, and it is demodulated again with those corrected, until its noise stops falling. A frame
in which nothing is found is demodulated once, and untouched.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from swipt_phy.arrays import Complexes, Floats, Ints, Samples
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.sync import images, outliers, steps, tones
from swipt_phy.dsp.sync.demodulator import Demodulated, Demodulator, noise_readings
from swipt_phy.dsp.sync.faults import Faults
from swipt_phy.dsp.sync.lock import HeaderLock, Lock
from swipt_phy.dsp.sync.spectra import transform

_MAX_ROUNDS = 7  # one fault takes two or three
_SETTLED = 0.03  # nats a cell, by which a round must change some sub-channel for another to follow: 0.13 dB
_APART = 2  # subcarriers; a bad one that is nearer to a tone is that tone's doing
_NEGLIGIBLE = 1e-6  # of the strongest signal; errors below this are rounding, and never a fault
# Looking for faults costs several times as much as demodulating. So after a clean frame it waits until
# a sub-channel's noise changes by this many standard deviations: a quarter, in the default frame.
_SAME_NOISE_SIGMAS = 3.0


@dataclass(frozen=True, slots=True)
class Repaired:
    frame: Demodulated
    faults: Faults
    checked_noise: Floats  # of the last frame that was searched for faults


class Repairer:
    def __init__(
        self, layout: FrameLayout, active: Ints, header: HeaderLock, demodulator: Demodulator
    ) -> None:
        self._layout, self._header, self._demodulator = layout, header, demodulator
        self._subcarriers = layout.subcarriers[active]
        self._same_noise = math.exp(_SAME_NOISE_SIGMAS * math.sqrt(2 / noise_readings(layout)))

    def receive(self, samples: Samples, lock: Lock, previous: Repaired | None) -> Repaired:
        """Demodulate the one frame in `samples`. `previous` is the frame before it, if that is known."""
        frame = None
        if previous and not previous.faults:
            frame = self._demodulator.demodulate(samples, lock, previous.faults)
            ratios = (frame.noise / previous.checked_noise).tolist()
            if min(ratios) > 1 / self._same_noise and max(ratios) < self._same_noise:
                return Repaired(frame, previous.faults, previous.checked_noise)

        layout = self._layout
        found = tones.find(samples, layout.numerology, round(lock.alignment.start), layout.n_symbols)
        faults = Faults(tones=found, images=previous.faults.images if previous else images.Images())
        if found:
            lock = self._relock(tones.without(samples, found), lock)
        if faults or frame is None:
            frame = self._demodulator.demodulate(self._cleaned(samples, faults, lock), lock, faults)
        for _ in range(_MAX_ROUNDS):
            better, noise = self._diagnose(frame, faults)
            if better.images == faults.images and not any(better.kinds + faults.kinds):
                break
            lock, before = Lock(lock.number, frame.refined, frame.channel, noise), _spread(frame, faults)
            is_same_kind = better.images == faults.images and better.kinds == faults.kinds
            frame = self._demodulator.demodulate(self._cleaned(samples, better, lock), lock, better)
            faults = better
            if is_same_kind and np.abs(_spread(frame, faults) - before).max() < _SETTLED:
                break
        return Repaired(frame, faults, frame.noise)

    def _relock(self, samples: Samples, lock: Lock) -> Lock:
        first = max(round(lock.alignment.start), 0)
        guess = replace(lock.alignment, dc=complex(samples[first : first + self._layout.n_samples].mean()))
        return self._header.lock(samples, guess) or replace(lock, alignment=guess)

    def _cleaned(self, samples: Samples, faults: Faults, lock: Lock) -> Samples:
        if not faults.images.receiver:
            return tones.without(samples, faults.tones)
        # A strong tone's image is followed as a tone of its own. A weak one's goes with the signal's.
        near = 1 / self._layout.n_samples
        paired, single = list[tones.Tone](), list[tones.Tone]()
        for tone in faults.tones:
            has_twin = any(abs(tone.frequency + other.frequency) < near for other in faults.tones)
            (paired if has_twin else single).append(tone)
        samples = tones.without(samples, paired)
        image = (samples - np.complex64(lock.alignment.dc)).conj()
        return tones.without(samples - np.complex64(faults.images.receiver) * image, single)

    def _diagnose(self, frame: Demodulated, faults: Faults) -> tuple[Faults, Floats]:
        """Return all the faults that the frame shows, given those corrected, and its noise without them."""
        layout, n_lead, columns = self._layout, self._layout.lead_symbols, self._layout.pilot_columns
        lead, pilots = self._demodulator.known_cells(frame.spectra, frame.number)
        channel = frame.channel[:, None].astype(np.complex128)
        strongest = float(np.mean(np.abs(channel) ** 2, axis=(1, 2)).max())
        least = _NEGLIGIBLE * strongest + 1e-70

        # Subcarriers first, since a bad pilot would make every symbol look bad.
        in_lead = np.abs(lead - channel) ** 2 + least
        noise = outliers.usual_noise(in_lead)[:, None, None]
        remnants = self._remnants(faults.tones, frame)
        bad = outliers.subcarrier_excess(in_lead, noise + remnants[:, :n_lead], bool(faults.tones))[:, None]
        expected = noise + remnants + bad

        # Then gains, since a step would look like a burst.
        before = np.ones(layout.n_symbols) if faults.gains is None else faults.gains
        on_pilots = np.concatenate([lead[..., columns], pilots], axis=1) * before[:, None]
        gains = steps.symbol_gains(on_pilots, channel[..., columns], expected[..., columns])
        change = (before if gains is None else before / gains)[:, None]
        misses = (lead * change[:n_lead] - channel, pilots * change[n_lead:] - channel[..., columns])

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

    def _images(
        self,
        frame: Demodulated,
        faults: Faults,
        misses: tuple[Complexes, Complexes],
        variances: tuple[Floats, Floats],
    ) -> images.Images:
        spectra, layout = frame.spectra, self._layout
        mirrored = replace(frame.alignment, dc=frame.alignment.dc.conjugate())
        received = transform(frame.samples.conj(), layout.numerology, mirrored, layout.n_symbols).grid
        faults.level(received)
        grids = (
            received,
            self._demodulator.mirror.image(spectra.grid, spectra.phases, frame.channel, frame.noise),
        )
        shapes = [self._demodulator.known_cells(replace(spectra, grid=grid), frame.number) for grid in grids]
        columns = []
        for part, variance in enumerate(variances):
            cells, weights = np.stack([misses[part], shapes[0][part], shapes[1][part]]), 1 / variance
            # What is steady on a subcarrier cannot be told from its channel.
            cells -= (cells * weights).sum(axis=2, keepdims=True) / weights.sum(axis=1, keepdims=True)
            columns.append((cells * np.sqrt(weights)).reshape(3, -1))
        whitened = np.hstack(columns)
        return images.refined(faults.images, whitened[0], whitened[1:])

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
        changes = (
            np.zeros(layout.n_symbols - 1)
            if gains is None
            else np.abs(np.diff(gains)) ** 2 / np.mean(np.abs(gains) ** 2)
        )
        return tones.refined(found, misses, changes, frame.alignment.dc)

    def _misses(
        self, frame: Demodulated, faults: Faults, noise: Floats, gains: Complexes | None
    ) -> tones.Misses:
        """`noise` is (n_subchannels, n_symbols, 1)."""
        layout, spectra, bins = self._layout, frame.spectra, self._subcarriers
        known = layout.skeleton(frame.number, np.ones(layout.n_subchannels))[:, bins]
        ones = replace(spectra, grid=np.ones_like(spectra.grid))
        turns = (
            ones.cells(0, bins, np.ones_like(frame.channel)[:, None], layout.n_symbols).swapaxes(0, 1).conj()
        )
        before, after = (
            np.ones((layout.n_symbols, 1)) if each is None else each[:, None]
            for each in (faults.gains, gains)
        )
        misses = (spectra.grid * before).astype(np.complex64)
        misses[:, bins] -= known * turns * frame.channel * after[..., None]
        # Other bins hold noise or someone else's signal, and a burst hits them too.
        bursts = (noise - noise.min(axis=1, keepdims=True)).max(axis=0)
        others = np.median(np.abs(misses / after) ** 2, axis=0) / np.log(2)
        variances = np.maximum(others, noise.min()) + bursts
        variances[:, bins] = (
            noise.swapaxes(0, 1) + (known == 0) * np.abs(frame.channel).astype(np.float64) ** 2
        )
        variances *= np.abs(after) ** 2
        return tones.Misses(misses, variances, spectra.firsts, frame.alignment.cfo)


def _spread(frame: Demodulated, faults: Faults) -> Floats:
    """Return the mean logarithm of the noise on each sub-channel's cells."""
    excess = 0.0 if faults.excess is None else faults.excess
    return np.asarray(np.log(frame.noise[:, None, None] + excess).mean(axis=(1, 2)))
