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
from swipt_phy.receiver.tone_tracking import Tone

_MAX_ROUNDS = 7  # one fault takes two or three
_SETTLED_NATS = 0.03  # a round that changes no sub-channel's log noise by this much is the last: 0.13 dB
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
        self._layout = layout
        self._header = header
        self._demodulator = demodulator
        self._diagnosis = Diagnosis(layout, active, demodulator)
        # The logarithm of the ratio of two estimates, each from n readings, has the variance 2 / n.
        self._same_noise_ratio = math.exp(_SAME_NOISE_SIGMAS * math.sqrt(2 / noise_readings(layout)))

    def receive(self, samples: Samples, lock: Lock, previous: Repaired | None) -> Repaired:
        """Demodulate the one frame in `samples`. `previous` is the frame before it, if that is known."""
        frame = None
        if previous and not previous.faults:
            frame = self._demodulator.demodulate(samples, lock, previous.faults)
            ratios = (frame.noise / previous.checked_noise).tolist()
            if min(ratios) > 1 / self._same_noise_ratio and max(ratios) < self._same_noise_ratio:
                return Repaired(frame, previous.faults, previous.checked_noise)

        layout = self._layout
        strong_tones = tones.find(samples, layout.numerology, round(lock.alignment.start), layout.n_symbols)
        images = previous.faults.images if previous else iq_images.Images()
        faults = Faults(tones=strong_tones, images=images)
        if strong_tones:
            lock = self._relock(tones.without(samples, strong_tones), lock)
        if faults or frame is None:
            frame = self._demodulator.demodulate(self._cleaned(samples, faults, lock), lock, faults)
        if not faults and self._diagnosis.is_clean(frame):
            return Repaired(frame, faults, frame.noise)
        return self._repair(samples, frame, faults)

    def _repair(self, samples: Samples, frame: Demodulated, faults: Faults) -> Repaired:
        """Diagnose and demodulate in turn, from a `frame` that was demodulated with `faults`."""
        for _ in range(_MAX_ROUNDS):
            new_faults, noise = self._diagnosis.faults(frame, faults)
            same_images = new_faults.images == faults.images
            if same_images and not any(new_faults.kinds) and not any(faults.kinds):
                faults = replace(faults, edge_leakage=new_faults.edge_leakage)
                break
            same_kinds = same_images and new_faults.kinds == faults.kinds
            old_log_noise = _mean_log_noise(frame, faults)
            faults = new_faults
            lock = Lock(frame.number, frame.refined, frame.channel, noise)
            frame = self._demodulator.demodulate(self._cleaned(samples, faults, lock), lock, faults)
            if same_kinds and np.abs(_mean_log_noise(frame, faults) - old_log_noise).max() < _SETTLED_NATS:
                break
        return Repaired(frame, faults, frame.noise)

    def _relock(self, samples: Samples, lock: Lock) -> Lock:
        """Measure DC and read the header again, on samples that are now free of tones."""
        first = max(round(lock.alignment.start), 0)
        guess = replace(lock.alignment, dc=mean(samples[first : first + self._layout.n_samples]))
        return self._header.lock(samples, guess) or replace(lock, alignment=guess)

    def _cleaned(self, samples: Samples, faults: Faults, lock: Lock) -> Samples:
        """Return the samples without the tones and the receiver's IQ image."""
        if not faults.images.receiver:
            return tones.without(samples, faults.tones)
        # A strong tone's image is followed as a tone of its own. A weak one's goes with the signal's.
        resolution = 1 / self._layout.n_samples
        paired = list[Tone]()
        single = list[Tone]()
        for tone in faults.tones:
            has_mirror = any(abs(tone.frequency + other.frequency) < resolution for other in faults.tones)
            if has_mirror:
                paired.append(tone)
            else:
                single.append(tone)
        samples = tones.without(samples, paired)
        # DC is set aside meanwhile, so that the lock's estimate of it still holds.
        dc = np.complex64(lock.alignment.dc)
        samples = samples - dc
        iq_images.remove_receiver_image(samples, faults.images.receiver)
        return tones.without(samples + dc, single)


def _mean_log_noise(frame: Demodulated, faults: Faults) -> Floats:
    """Return the mean logarithm of the noise on each sub-channel's cells."""
    excess = 0.0 if faults.excess_noise is None else faults.excess_noise
    return np.asarray(np.log(frame.noise[:, None, None] + excess).mean(axis=(1, 2)))
