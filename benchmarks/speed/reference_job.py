"""The reference OFDM job on our public kernels and in plain NumPy and SciPy.

Bits, 256-QAM, FFT 1024, prefix 72, 600 subcarriers, noise on the time samples, FFT, decisions and an
error count, in complex64. Each function takes a count of OFDM symbols and returns the bit error rate.
"""

import numpy as np
import scipy.fft

from swipt_phy import kernels

BITS, FFT_SIZE, PREFIX, USED, SNR_DB = 8, 1024, 72, 600, 27.0
BINS = np.r_[1 : USED // 2 + 1, FFT_SIZE - USED // 2 : FFT_SIZE]
NOISE_W = FFT_SIZE * 10 ** (-SNR_DB / 10)
BLOCK_SYMBOLS = 32


def ours(n_symbols, block=BLOCK_SYMBOLS):
    noise, bins = kernels.NoiseSource(np.random.default_rng(0)), kernels.BinSet(BINS)
    grid, errors = np.zeros((block, FFT_SIZE), np.complex64), 0
    for index in range(n_symbols // block):
        labels = kernels.random_labels((index,), block * USED, BITS)
        bins.place(kernels.qam_modulate(labels, BITS), 1.0, grid)
        samples = kernels.ofdm_modulate(grid, PREFIX)
        noise.add(samples, NOISE_W)
        received = bins.take(kernels.ofdm_demodulate(samples, FFT_SIZE, PREFIX))
        errors += kernels.bit_errors(labels, kernels.qam_decide(received, BITS))
    return errors / (n_symbols * USED * BITS)


class NumpyQam:
    """Gray QAM an axis at a time, by table look-up: the quickest plain NumPy way that we know."""

    def __init__(self, bits):
        self.side = 2 ** (bits // 2)
        levels = np.arange(self.side)
        self.step = np.float32(2 * np.sqrt(1.5 / (2**bits - 1)))
        self.gray = (levels ^ (levels >> 1)).astype(np.uint8)
        self.points = np.empty(self.side, np.float32)
        self.points[self.gray] = (levels - (self.side - 1) / 2) * self.step

    def draw(self, rng, rows, columns):
        labels = rng.integers(0, self.side, (rows, 2 * columns), dtype=np.uint8)
        return labels, self.points.take(labels).view(np.complex64)

    def errors(self, labels, symbols):
        levels = np.clip(symbols.view(np.float32) / self.step + np.float32(self.side / 2), 0, self.side - 1)
        return int(np.bitwise_count(self.gray.take(levels.astype(np.uint8)) ^ labels).sum())


def numpy_noise(rng, shape, power_w):
    rails = rng.standard_normal((*shape[:-1], 2 * shape[-1]), dtype=np.float32)
    rails *= np.float32(np.sqrt(power_w / 2))
    return rails.view(np.complex64)


def in_numpy(n_symbols, block=BLOCK_SYMBOLS):
    rng, qam, half = np.random.default_rng(0), NumpyQam(BITS), USED // 2
    grid, errors = np.zeros((block, FFT_SIZE), np.complex64), 0
    for _ in range(n_symbols // block):
        labels, symbols = qam.draw(rng, block, USED)
        grid[:, 1 : half + 1], grid[:, -half:] = symbols[:, :half], symbols[:, half:]
        windows = scipy.fft.ifft(grid, norm="forward")
        samples = np.concatenate([windows[:, -PREFIX:], windows], axis=1)
        samples += numpy_noise(rng, samples.shape, NOISE_W)
        received = scipy.fft.fft(samples[:, PREFIX:], norm="forward")
        errors += qam.errors(labels, np.concatenate([received[:, 1 : half + 1], received[:, -half:]], axis=1))
    return errors / (n_symbols * USED * BITS)


def our_ffts(n_symbols, block=BLOCK_SYMBOLS):
    grid = np.ones((block, FFT_SIZE), np.complex64)
    for _ in range(n_symbols // block):
        kernels.ofdm_demodulate(kernels.ofdm_modulate(grid, 0), FFT_SIZE, 0)


def scipy_ffts(n_symbols, block=BLOCK_SYMBOLS):
    grid = np.ones((block, FFT_SIZE), np.complex64)
    for _ in range(n_symbols // block):
        scipy.fft.fft(scipy.fft.ifft(grid), overwrite_x=True)
