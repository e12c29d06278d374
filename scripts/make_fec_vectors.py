"""Write tests/fec/vectors.npz from two independent encoders. It uses nothing of swipt_phy.

Run it with a Python that has sionna-no-rt and py3gpp. A vector's message is SHAKE-128 of its name, and its
value is the packed coded bits. The names are:

    block GRAPH MESSAGE_BITS SENT_BITS                     a rate-matched LDPC codeword
    frame PEER BITS_PER_SYMBOL SYMBOLS PAYLOAD_BYTES INFORMATION_BITS SCRAMBLING_ID     the whole chain
"""

import hashlib
import importlib.metadata
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import py3gpp
import torch
from py3gpp.nrDLSCHInfo import getZlist
from sionna.phy.fec.crc import CRCEncoder
from sionna.phy.fec.ldpc import LDPC5GEncoder
from sionna.phy.fec.scrambling import TB5GScrambler
from sionna.phy.nr import TBEncoder
from sionna.phy.nr.utils import calculate_tb_size

OUTPUT = Path(__file__).parents[1] / "tests" / "fec" / "vectors.npz"
RNTI = 40_001
CELL = 777
SCRAMBLING_ID = RNTI * 2**15 + CELL

# Bits per symbol, symbols, code rate. Sionna chooses the standard's nearest size and its segmentation.
SIONNA_FRAMES = [
    (2, 9001, 0.23), (2, 18000, 0.5), (4, 3500, 0.4), (6, 1000, 0.75), (6, 3501, 0.66), (8, 2100, 0.92),
    (10, 3502, 0.8), (12, 500, 0.9), (14, 3503, 0.85), (16, 2101, 0.88),
]  # fmt: skip
# Bits per symbol, symbols, payload bytes: one short block with a 24-bit CRC.
SHORT_FRAMES = [(2, 40, 1), (16, 4, 2), (4, 100, 20), (6, 70, 36), (8, 60, 40), (2, 900, 70), (12, 300, 400)]
# The same columns. Most need repetition, which Sionna's encoder lacks.
PY3GPP_FRAMES = [(2, 3500, 90), (2, 18001, 599), (2, 18000, 1199), (4, 4000, 560), (8, 3501, 2997)]

Vectors = Iterator[tuple[str, np.ndarray]]


def message(name: str, n_bits: int) -> np.ndarray:
    return np.unpackbits(np.frombuffer(hashlib.shake_128(name.encode()).digest(n_bits // 8 + 1), np.uint8))[
        :n_bits
    ]


def tensor(bits: np.ndarray) -> torch.Tensor:
    return torch.tensor(bits[None], dtype=torch.float32)


def blocks() -> Vectors:
    """The largest message of every lifting size, at the lowest rate of each graph."""
    for lifting in getZlist().tolist():
        columns = 10 if lifting > 64 else 8 if lifting > 24 else 6
        for graph, k, n in ((1, 22 * lifting, 66 * lifting), (2, columns * lifting, 5 * columns * lifting)):
            name = f"block {graph} {k} {n}"
            encoder = LDPC5GEncoder(k, n, bg=f"bg{graph}")
            assert encoder.z == lifting
            yield name, encoder(tensor(message(name, k))).numpy()


def sionna_frames() -> Vectors:
    for bits, symbols, rate in SIONNA_FRAMES:
        coded = bits * symbols
        sizes = calculate_tb_size(bits, rate, target_tb_size=int(coded * rate) - 100, num_coded_bits=coded)
        payload_bits, block_bits, n_blocks = map(int, sizes[:3])
        encoder = TBEncoder(payload_bits, coded, rate, bits, n_rnti=RNTI, n_id=CELL)
        name = f"frame sionna {bits} {symbols} {payload_bits // 8} {n_blocks * block_bits} {SCRAMBLING_ID}"
        yield name, encoder(tensor(message(name, payload_bits))[None]).numpy()


def short_frames() -> Vectors:
    for bits, symbols, n_bytes in SHORT_FRAMES:
        k = 8 * n_bytes + 24  # the payload and its CRC
        n = bits * symbols
        graph = 2 if 8 * n_bytes <= 292 or k / n <= 0.67 else 1
        name = f"frame sionna {bits} {symbols} {n_bytes} {k} {SCRAMBLING_ID}"
        block = CRCEncoder("CRC24A")(tensor(message(name, 8 * n_bytes)))
        coded = LDPC5GEncoder(k, n, num_bits_per_symbol=bits, bg=f"bg{graph}")(block)
        yield name, TB5GScrambler(n_rnti=RNTI, n_id=CELL)(coded).numpy()


def py3gpp_frames() -> Vectors:
    for bits, symbols, n_bytes in PY3GPP_FRAMES:
        coded_bits = bits * symbols
        graph = py3gpp.nrDLSCHInfo(8 * n_bytes, 8 * n_bytes / coded_bits)["BGN"]
        shape = py3gpp.nrCodeBlockSegmentLDPC(np.zeros(8 * n_bytes + 24, int), graph)
        name = f"frame py3gpp {bits} {symbols} {n_bytes} {np.count_nonzero(shape >= 0)} {n_bytes}"
        frame = py3gpp.nrCRCEncode(message(name, 8 * n_bytes).astype(int), "24A")
        codewords = py3gpp.nrLDPCEncode(py3gpp.nrCodeBlockSegmentLDPC(frame, graph), graph)
        modulation = {2: "QPSK", 4: "16QAM", 8: "256QAM"}[bits]
        coded = py3gpp.nrRateMatchLDPC(codewords, coded_bits, 0, modulation, 1)
        yield name, coded ^ np.asarray(py3gpp.nrPRBS(n_bytes, coded_bits), int)


def main() -> None:
    vectors = [*blocks(), *sionna_frames(), *short_frames(), *py3gpp_frames()]
    packed = {name: np.packbits(bits.astype(np.uint8).ravel()) for name, bits in vectors}
    peers = [f"{package} {importlib.metadata.version(package)}" for package in ("sionna-no-rt", "py3gpp")]
    np.savez_compressed(OUTPUT, format=1, made_with=peers, **packed)
    print(f"{len(packed)} vectors from {' and '.join(peers)}")


if __name__ == "__main__":
    main()
