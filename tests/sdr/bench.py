"""A stand-in for the radios. It reads exports with the `sigmf` package, not with our own reader."""

import numpy as np
import sigmf

from benchmarks.accuracy.receiver_air import Air
from swipt_phy import load_scenario

FRAME = 105 * 288
OFFSETS = Air(cfo_hz=-230e3, ppm=40, delay=0.3, dc=0.2)


def short(preset="single-downlink-variable", frames=3, **overrides):
    dotted = {key.replace("__", "."): value for key, value in overrides.items()}
    return load_scenario(preset, {"run.symbols": 100 * frames} | dotted)


def random_bytes(count):
    return np.random.default_rng(count).bytes(count)


def played(recording):
    handle = sigmf.fromfile(str(recording.meta_path))
    handle.validate()
    return handle.read_samples()


def band_powers(samples):
    """Return the mean power in each of the five sub-channels, from one FFT of the whole."""
    subcarriers = np.fft.fftfreq(samples.size, 1 / 256)
    power = np.abs(np.fft.fft(samples, norm="forward")) ** 2
    return np.histogram(subcarriers, [-95.5, -57.5, -19.5, 19.5, 57.5, 95.5], weights=power)[0]


def record(path, samples, snr_db=None, air=OFFSETS):
    """Write what a radio would capture. `snr_db` is that of a signal spread over all used subcarriers."""
    noise_w = 0 if snr_db is None else np.var(samples) * 256 / 190 / 10 ** (snr_db / 10)
    air.carry(samples, noise_w, np.random.default_rng(0)).tofile(path)
    return path
