"""The reference OFDM job in Sionna, with a per-axis slicer. Runs in Sionna's own environment.

Prints, as JSON, the best rate over several batch sizes on one thread, and the bit error rate.
"""

import json
import sys
import time

import torch
from sionna.phy.channel import AWGN
from sionna.phy.mapping import BinarySource, Mapper
from sionna.phy.ofdm import OFDMDemodulator, OFDMModulator

BITS, FFT_SIZE, PREFIX, USED, SNR_DB, N_SYMBOLS = json.loads(sys.argv[1])
torch.set_num_threads(1)
source, mapper, channel = BinarySource(), Mapper("qam", BITS), AWGN()
modulator, demodulator = OFDMModulator(PREFIX), OFDMDemodulator(FFT_SIZE, 0, PREFIX)
USED_BINS = slice((FFT_SIZE - USED) // 2, (FFT_SIZE + USED) // 2)


def slice_bits(symbols):
    """Decide each bit by folding the axis, in place of Sionna's search of all points."""
    rails = torch.view_as_real(symbols) * (2 * (2**BITS - 1) / 3) ** 0.5
    planes = [rails < 0]
    for depth in range(BITS // 2 - 1, 0, -1):
        rails = 2**depth - rails.abs()
        planes.append(rails < 0)
    return torch.stack(planes, dim=-2).flatten(-3)


def job(batch):
    grid, errors = torch.zeros(batch, FFT_SIZE, dtype=torch.complex64), 0
    for _ in range(N_SYMBOLS // batch):
        bits = source([batch, USED * BITS])
        grid[:, USED_BINS] = mapper(bits)
        received = demodulator(channel(modulator(grid), 10 ** (-SNR_DB / 10)))
        errors += int(torch.count_nonzero(slice_bits(received[:, USED_BINS]) != bits.bool()))
    return errors / (N_SYMBOLS * USED * BITS)


timings = []
with torch.inference_mode():
    for batch in (16, 32, 64, 128, 512) * 3:
        start = time.perf_counter()
        error_rate = job(batch)
        timings.append(time.perf_counter() - start)
print(json.dumps({"seconds": min(timings), "error_rate": error_rate}))
