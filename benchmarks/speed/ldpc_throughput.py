"""Speed of the LDPC chain on one thread, and beside Sionna if --sionna-python names a Python that has it."""

import argparse
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.speed.timing import best_seconds, peer
from scripts.awgn_link import received_soft_bits
from swipt_phy.base.units import from_db
from swipt_phy.dsp import qam
from swipt_phy.dsp.demap import STEPS_PER_NAT, soft_bits
from swipt_phy.dsp.noise import NoiseSource
from swipt_phy.fec import TransportCode, select_scheme
from swipt_phy.fec.crc import CRC24A, append_crc
from swipt_phy.fec.scrambling import scrambling_planes

BLOCK_BITS, ITERATIONS, N_BLOCKS = 8448, 10, 64
# Name, QPSK symbols of a block, and an SNR at which ten iterations lose about a tenth of the blocks.
RATES = (("1/2", 8448, 1.05), ("5/6", 5069, 5.25))
FRAME_SYMBOLS = 3500


class Speed(NamedTuple):
    full_mbit_per_s: float  # no block stops early
    early_mbit_per_s: float
    peer_mbit_per_s: float | None


def decode_seconds(code, frames, **options):
    return best_seconds(lambda: [code.decode(frame, **options) for frame in frames], 15)


def mbit_per_s(seconds):
    return N_BLOCKS * BLOCK_BITS / seconds / 1e6


def run_sionna(python, payloads, frames, lost):
    """Hand Sionna the same soft bits, descrambled, and return its quickest run that loses no more."""
    signs = 1 + 2 * scrambling_planes(0, *frames[0].shape)
    logits = np.array([(frame * signs).T.ravel() for frame in frames], np.float32) / -STEPS_PER_NAT
    messages = np.pad(payloads, ((0, 0), (0, 3)))
    for message in messages:
        append_crc(message, payloads.shape[1], CRC24A)
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder, "job.npz")
        np.savez(job, logits=logits, bits=np.unpackbits(messages, axis=1), lost=lost)
        return peer(python, Path(__file__).with_name("ldpc_sionna.py"), job)


def decoder_speed(n_symbols, snr_db, sionna_python):
    rng = np.random.default_rng(0)
    code, noise = TransportCode(2, BLOCK_BITS / (2 * n_symbols), n_symbols, 0), NoiseSource(rng)
    payloads = rng.integers(0, 256, (N_BLOCKS, code.payload_bytes), np.uint8)

    # Far under the threshold no block stops early.
    hopeless = [received_soft_bits(code, payload, snr_db - 5, noise) for payload in payloads]
    full_s = decode_seconds(code, hopeless, max_iterations=ITERATIONS)

    frames = [received_soft_bits(code, payload, snr_db, noise) for payload in payloads]
    lost = sum(not code.decode(frame, max_iterations=ITERATIONS)[1][0] for frame in frames)
    early_s = decode_seconds(code, frames, max_iterations=ITERATIONS)
    sionna = run_sionna(sionna_python, payloads, frames, lost) if sionna_python else None
    print(f"At {snr_db} dB we lose {lost} of {N_BLOCKS} blocks. Sionna: {sionna}", file=sys.stderr)
    return Speed(mbit_per_s(full_s), mbit_per_s(early_s), sionna and mbit_per_s(sionna["seconds"]))


def chain_speed(snr_db, max_qam):
    """Time each step of a frame at its threshold, where decoding is slowest."""
    rng = np.random.default_rng(0)
    scheme = select_scheme(snr_db, FRAME_SYMBOLS, max_qam=max_qam)
    bits, noise = scheme.bits_per_symbol, NoiseSource(rng)
    code = TransportCode(bits, scheme.code_rate, FRAME_SYMBOLS, 0)
    payload = rng.integers(0, 256, code.payload_bytes, np.uint8)
    symbols = qam.modulate(code.encode(payload), bits)
    frames = [received_soft_bits(code, payload, scheme.threshold_db, noise) for _ in range(20)]
    seconds = {
        "encode": best_seconds(lambda: code.encode(payload), 200),
        "demap": best_seconds(lambda: soft_bits(symbols, bits, from_db(-snr_db)), 200),
        "decode": decode_seconds(code, frames) / len(frames),
    }
    steps = ", ".join(f"{step} {1e9 * s / (bits * FRAME_SYMBOLS):.2f}" for step, s in seconds.items())
    print(f"{2**bits}-QAM, rate {scheme.code_rate:.2f}, ns per coded bit: {steps}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sionna-python")
    sionna_python = parser.parse_args().sionna_python
    chain_speed(38.7, 16384)
    chain_speed(16.0, 64)
    for name, *job in RATES:
        print(f"rate {name}:", decoder_speed(*job, sionna_python))


if __name__ == "__main__":
    main()
