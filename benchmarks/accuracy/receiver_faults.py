"""What real benches add to a capture, and what each fault costs once the receiver has dealt with it.

Usage: python -m benchmarks.accuracy.receiver_faults [WORD...], to run only the faults whose names hold a word
"""

import sys
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.accuracy.receiver_air import DEFAULT, Air, send
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.receiver import Synchroniser

RATE_HZ, SPACING_HZ = DEFAULT.sample_rate_hz, DEFAULT.spacing_hz


def imbalanced(samples, gain_db, phase_deg):
    """Return the samples with Q scaled and skewed against I, and no change of gain."""
    skew = 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
    return samples + (1 - skew) / (1 + skew.conjugate()) * samples.conj()


def image_rejection_db(gain_db, phase_deg):
    gain, cosine = 10 ** (gain_db / 20), np.cos(np.radians(phase_deg))
    return 10 * np.log10((1 + 2 * gain * cosine + gain**2) / (1 - 2 * gain * cosine + gain**2))


@dataclass(frozen=True)
class Bench:
    """Faults, in the order of the fields. Levels are against the signal, and places are in samples."""

    transmit_imbalance: tuple = (0, 0)  # dB and degrees
    air: Air = Air(cfo_hz=37e3, ppm=10, delay=0.3, dc=0.1)  # noqa: RUF009
    tones: tuple = ()  # (Hz, dB, linewidth in Hz)
    bursts: tuple = ()  # (start, length, dB, lowest Hz, highest Hz)
    steps: tuple = ()  # (start, dB, radians)
    receive_imbalance: tuple = (0, 0)
    gaps: tuple = ()  # (start, samples inserted; dropped if negative)

    def carry(self, samples, noise_w, rng, rate_hz=RATE_HZ):
        power, times = np.mean(np.abs(samples[samples != 0]) ** 2), np.arange(samples.size)
        received = self.air.carry(
            imbalanced(samples, *self.transmit_imbalance), noise_w, rng, rate_hz
        ).astype(complex)
        for hz, level_db, linewidth_hz in self.tones:
            wander = np.cumsum(rng.normal(0, np.sqrt(2 * np.pi * linewidth_hz / rate_hz), times.size))
            phases = 2 * np.pi * (hz / rate_hz * times + rng.random()) + wander
            received += np.sqrt(power * 10 ** (level_db / 10)) * np.exp(1j * phases)
        for start, length, level_db, lowest_hz, highest_hz in self.bursts:
            hz = np.fft.fftfreq(length, 1 / rate_hz)
            is_inside = (lowest_hz <= hz) & (hz <= highest_hz)
            burst = np.fft.ifft(is_inside * np.exp(2j * np.pi * rng.random(length)))
            burst *= np.sqrt(power * 10 ** (level_db / 10) / np.mean(np.abs(burst) ** 2))
            received[start : start + length] += burst[: max(received.size - start, 0)]
        for start, gain_db, phase in self.steps:
            received[start:] *= 10 ** (gain_db / 20) * np.exp(1j * phase)
        received = imbalanced(received, *self.receive_imbalance)
        for start, count in sorted(self.gaps, reverse=True):
            received = np.r_[received[:start], np.zeros(max(count, 0)), received[start - min(count, 0) :]]
        return received.astype(np.complex64)


def lost_bits(bench, snr_db, rng, powers=(1,) * 5, n_frames=4):
    """Return the frames, and for each stream the bits a symbol by which it falls short of an ideal receiver.

    The rate is what a decoder can reach that believes the weights: the generalised mutual information of
    Gaussian symbols. It falls both for what is erased and for errors that are trusted.
    """
    layout, snr = FrameLayout(DEFAULT, len(powers), 100), np.array(powers) * 10 ** (snr_db / 10)
    samples, data = send(layout, snr, range(n_frames), bench, rng, phased=False)
    frames = Synchroniser(layout, np.sqrt(powers)).receive(samples)
    losses = []
    for k in np.flatnonzero(powers):
        ideal = np.log2(1 + snr[k] * np.abs(bench.air.response(layout.data_bins[k], 256)) ** 2).mean()
        rates = []
        for frame in frames:
            stream = frame.streams[k]
            believed = stream.weights.astype(float) / stream.noise_variance
            errors = believed * np.abs(stream.symbols - data[frame.number, k]) ** 2
            sizes = believed * np.abs(stream.symbols) ** 2 / (1 + believed)
            rates.append(np.mean(np.log1p(believed) + sizes - errors) / np.log(2))
        losses.append(ideal - np.sum(rates) / n_frames)
    return frames, np.array(losses)


def _in_each_frame(*fault):
    return tuple((400 + 30_240 * frame + fault[0], *fault[1:]) for frame in range(4))


_PLAIN, _ECHOES = Bench(), Bench(air=Air(cfo_hz=37e3, ppm=10, dc=0.1, echoes=((3, 0.5j), (11, -0.3))))
_ON, _BETWEEN = 37e3 + 45 * SPACING_HZ, 37e3 + 45.5 * SPACING_HZ
_BOTH_SIDES = {"receive_imbalance": (1, 5), "transmit_imbalance": (-1, 5)}
FAULTS = {
    "none": _PLAIN,
    "tone at −25 dB, on a subcarrier": Bench(tones=((_ON, -25, 0),)),
    "tone at −25 dB, between two": Bench(tones=((_BETWEEN, -25, 0),)),
    "tone at +30 dB, on a subcarrier": Bench(tones=((_ON, 30, 0),)),
    "tone at +30 dB, between two": Bench(tones=((_BETWEEN, 30, 0),)),
    "five tones at +23 dB each": Bench(tones=tuple((k * SPACING_HZ, 23, 0) for k in (-76, -38, 1, 39, 77))),
    "tone at 0 dB, 10 Hz wide": Bench(tones=((_BETWEEN, 0, 10),)),
    "tone at +17 dB, 10 Hz wide": Bench(tones=((_BETWEEN, 17, 10),)),
    "tone at +30 dB, 1 Hz wide": Bench(tones=((_ON, 30, 1),)),
    "tone at +30 dB, 100 Hz wide": Bench(tones=((_BETWEEN, 30, 100),)),
    "tone at −35 dB": Bench(tones=((_BETWEEN, -35, 0),)),
    "IQ imbalance of 1 dB and 5°, receiver": Bench(receive_imbalance=(1, 5)),
    "IQ imbalance, transmitter": Bench(transmit_imbalance=(1, 5)),
    "IQ imbalance, both": Bench(**_BOTH_SIDES),
    "IQ imbalance, both, no CFO": Bench(air=Air(), **_BOTH_SIDES),
    "echoes": _ECHOES,
    "echoes and IQ imbalance, both": replace(_ECHOES, **_BOTH_SIDES),
    "burst of 80 µs at +20 dB in each frame": Bench(bursts=_in_each_frame(9000, 1600, 20, -8e6, 8e6)),
    "burst of 300 µs and 1 MHz at 0 dB": Bench(bursts=_in_each_frame(9000, 6000, 0, 2e6, 3e6)),
    "burst of 80 µs at +20 dB on one lead": Bench(bursts=((60_800, 1600, 20, -8e6, 8e6),)),
    "burst of 20 µs at 0 dB on each lead": Bench(bursts=_in_each_frame(500, 400, 0, -8e6, 8e6)),
    "gain step of −3 dB in each frame": Bench(steps=_in_each_frame(15_000, -3, 0)),
    "gain step of +10 dB and 1 rad in each frame": Bench(steps=_in_each_frame(15_000, 10, 1)),
    "gain step of −3 dB, and a tone at +17 dB": Bench(
        steps=_in_each_frame(15_000, -3, 0), tones=((_BETWEEN, 17, 0),)
    ),
}


if __name__ == "__main__":
    levels_db = (10, 25, 45)
    print(f"Bits a symbol lost by the worst stream / by the mean one, at {levels_db} dB")
    for name, bench in FAULTS.items():
        if any(word in name for word in sys.argv[1:] or [""]):
            losses = (lost_bits(bench, snr_db, np.random.default_rng(0))[1] for snr_db in levels_db)
            print(f"| {name} |", *(f"{bits.max():.2f} / {bits.mean():.2f} |" for bits in losses), flush=True)
