"""The reference OFDM job in Sionna, with a per-axis slicer. Runs in Sionna's own environment.

Prints, as JSON, the best rate on one thread, over batch sizes and with or without torch.compile.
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


def link(bits):
    grid = torch.nn.functional.pad(mapper(bits), [USED_BINS.start] * 2)
    received = demodulator(channel(modulator(grid), 10 ** (-SNR_DB / 10)))
    return torch.count_nonzero(slice_bits(received[:, USED_BINS]) != bits.bool())


def timed(step, batch):
    start = time.perf_counter()
    errors = sum(int(step(source([batch, USED * BITS]))) for _ in range(N_SYMBOLS // batch))
    return time.perf_counter() - start, errors / (N_SYMBOLS * USED * BITS), batch, step is not link


with torch.no_grad():
    runs = [timed(link, batch) for batch in (16, 32, 64, 128, 512) * 3]
    best_batch = min(runs)[2]
    try:
        compiled = torch.compile(link)
        runs += [timed(compiled, best_batch) for _ in range(5)]
    except RuntimeError as error:
        print(f"torch.compile failed: {error}", file=sys.stderr)
print(json.dumps(dict(zip(("seconds", "error_rate", "batch", "compiled"), min(runs), strict=True))))
