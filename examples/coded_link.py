"""A coded link from the library's blocks: 5G NR LDPC at rate 2/3 and 16-QAM, in white noise."""

import numpy as np

from swipt_phy import kernels

rng = np.random.default_rng(0)
code = kernels.Ldpc(k=4200, n=6300, bits_per_symbol=4)
noise = kernels.NoiseSource(rng)

print("Es/N0 (dB)  BLER")
for snr_db in (8.3, 8.4, 8.5, 8.6, 8.7, 8.8, 8.9, 9.0):
    bits = rng.integers(0, 2, (500, code.k))
    symbols = kernels.qam_map(code.encode(bits), 4)
    noise_w = 10 ** (-snr_db / 10)
    noise.add(symbols, noise_w)
    decoded = code.decode(kernels.qam_demap(symbols, 4, noise_w))
    print(f"{snr_db:10.1f}  {(decoded != bits).any(axis=1).mean():.3f}")
