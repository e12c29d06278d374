"""Receiving a frame that has more wrong with it than noise, offsets and echoes.

Faults hide each other, so the frame is demodulated, the errors of its known cells are searched for
every kind, and it is demodulated again with those corrected, until its noise stops falling. A frame
in which nothing is found is demodulated once, and untouched.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from swipt_phy.base.arrays import Floats, Ints, Samples
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.receiver import iq_images, tones
from swipt_phy.receiver.demodulator import Demodulated, Demodulator, noise_readings
from swipt_phy.receiver.diagnosis import Diagnosis
from swipt_phy.receiver.faults import Faults
from swipt_phy.receiver.lock import HeaderLock, Lock
from swipt_phy.receiver.spectra import mean

_MAX_ROUNDS = 7  # one fault takes two or three
_SETTLED = 0.03  # nats a cell, by which a round must change some sub-channel for another to follow: 0.13 dB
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
        self._diagnosis = Diagnosis(layout, active, demodulator)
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
        faults = Faults(tones=found, images=previous.faults.images if previous else iq_images.Images())
        if found:
            lock = self._relock(tones.without(samples, found), lock)
        if faults or frame is None:
            frame = self._demodulator.demodulate(self._cleaned(samples, faults, lock), lock, faults)
        if not faults and self._diagnosis.is_clean(frame):
            return Repaired(frame, faults, frame.noise)
        for _ in range(_MAX_ROUNDS):
            better, noise = self._diagnosis.faults(frame, faults)
            if better.images == faults.images and not any(better.kinds + faults.kinds):
                faults = replace(faults, leakage=better.leakage)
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
        guess = replace(lock.alignment, dc=mean(samples[first : first + self._layout.n_samples]))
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
        dc = np.complex64(lock.alignment.dc)
        samples = samples - dc
        iq_images.remove_receiver_image(samples, faults.images.receiver)
        return tones.without(samples + dc, single)


def _spread(frame: Demodulated, faults: Faults) -> Floats:
    """Return the mean logarithm of the noise on each sub-channel's cells."""
    excess = 0.0 if faults.excess is None else faults.excess
    return np.asarray(np.log(frame.noise[:, None, None] + excess).mean(axis=(1, 2)))
