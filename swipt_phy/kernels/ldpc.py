"""One 5G NR LDPC code, on plain bits."""

from __future__ import annotations

import math

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Bytes, Ints
from swipt_phy.base.errors import InputError
from swipt_phy.dsp.checks import whole_number
from swipt_phy.dsp.demap import MAX_STEPS, STEPS_PER_NAT
from swipt_phy.fec.blocks import decode_blocks, encode_blocks
from swipt_phy.fec.decoder import addresses_of
from swipt_phy.fec.graphs import PUNCTURED_COLUMNS, Code, build_code
from swipt_phy.fec.segmentation import MAX_BLOCK_BITS, choose_base_graph
from swipt_phy.fec.transport import MAX_CODE_RATE, MAX_ITERATIONS
from swipt_phy.kernels.checks import array_of, bit_array

_MIN_MESSAGE_BITS = 12
_MIN_CODE_RATE = 0.05  # below it, LLRs shrink to the size of the decoder's steps
_ITERATION_LIMIT = 10_000
_SHORT_CRC_BITS = 16  # the standard picks the base graph as if a short message had this CRC


class Ldpc:
    """The LDPC code and rate matching of TS 38.212, for one code block without a CRC.

    Args:
        k: message bits in a block, from 12 to 8448; at most 3840 at a rate of 1/4 or less.
        n: coded bits in a block; the rate k / n is from 0.05 to 0.95.
        bits_per_symbol: of the QAM that the standard's interleaver serves; 1 leaves the order alone.

    Returns:
        A code with `encode` and `decode`, which threads may share.

    Example:
        >>> code = sp.kernels.Ldpc(100, 200)
        >>> coded = code.encode([[1, 0] * 50])
        >>> code.decode(4.0 - 8.0 * coded)[0, :4].tolist()
        [1, 0, 1, 0]
    """

    def __init__(self, k: int, n: int, bits_per_symbol: int = 1) -> None:
        k = whole_number("k", k, _MIN_MESSAGE_BITS)
        n = whole_number("n", n, 1)
        bits_per_symbol = whole_number("bits_per_symbol", bits_per_symbol, 1)
        rate = k / n
        if not _MIN_CODE_RATE <= rate <= MAX_CODE_RATE:
            raise InputError(
                f"n: the rate k / n must be from {_MIN_CODE_RATE} to {MAX_CODE_RATE}, got {rate:g}"
            )
        if n % bits_per_symbol:
            raise InputError(f"n: must be a multiple of bits_per_symbol, {bits_per_symbol}, got {n}")
        graph = choose_base_graph(k, _SHORT_CRC_BITS, rate)
        if k > MAX_BLOCK_BITS[graph]:
            raise InputError(f"k: a block holds at most {MAX_BLOCK_BITS[graph]} bits at this rate, got {k}")
        self.k = k
        self.n = n
        self._bits_per_symbol = bits_per_symbol
        self._code = build_code(graph, k, n)
        self._addresses = addresses_of(self._code)
        self._sent_positions = _sent_positions(self._code, n, bits_per_symbol)
        # Undecided bits read as zeros, so a block of ones shows any that cannot be recovered.
        coded_ones = self.encode(np.ones((1, k)))
        noiseless_llrs = np.where(coded_ones, -np.inf, np.inf)
        if not self.decode(noiseless_llrs).all():
            raise InputError(f"n: {n} bits leave too little parity to decode {k}; lower the rate")

    def encode(self, bits: npt.ArrayLike) -> Bytes:
        """Encode blocks.

        Args:
            bits: zeros and ones, (blocks, k).

        Returns:
            The coded bits as uint8, (blocks, n).

        Example:
            >>> sp.kernels.Ldpc(100, 200).encode([[0] * 100] * 3).shape
            (3, 200)
        """
        messages = bit_array(bits)
        _check_shape("bits", messages.shape, self.k)
        coded = np.empty((len(messages), self.n), np.uint8)
        packed = np.ascontiguousarray(np.packbits(messages, axis=1))
        encode_blocks(self._code, packed, self._sent_positions, coded)
        return coded

    def decode(self, llrs: npt.ArrayLike, max_iterations: int = MAX_ITERATIONS) -> Bytes:
        """Decode blocks. One that cannot be decoded comes back as the best guess, unmarked.

        Args:
            llrs: ln(P(0) / P(1)) in nats, (blocks, n). They are rounded to sixths and limited to ±15.
            max_iterations: layered iterations at most; each does the work of two flooding ones.

        Returns:
            The message bits as uint8, (blocks, k).

        Example:
            >>> int(sp.kernels.Ldpc(100, 200).decode([[2.5] * 200]).sum())
            0
        """
        values = array_of("llrs", llrs, "if", "signed real numbers")
        _check_shape("llrs", values.shape, self.n)
        if np.isnan(values).any():
            raise InputError("llrs: holds NaN; an erased bit's LLR is 0")
        iterations = whole_number("max_iterations", max_iterations, 1)
        if iterations > _ITERATION_LIMIT:
            raise InputError(f"max_iterations: must be at most {_ITERATION_LIMIT}, got {iterations}")
        max_llr = MAX_STEPS / STEPS_PER_NAT
        soft_bits = np.rint(STEPS_PER_NAT * np.clip(values, -max_llr, max_llr)).astype(np.int8)
        by_symbol = soft_bits.reshape(-1, self.n // self._bits_per_symbol, self._bits_per_symbol)
        planes = by_symbol.swapaxes(1, 2).copy()  # (blocks, bits_per_symbol, n_symbols)
        messages = np.empty((len(values), math.ceil(self.k / 8)), np.uint8)
        decode_blocks(self._code, self._addresses, planes, iterations, messages)
        return np.unpackbits(messages, axis=1, count=self.k)


def _sent_positions(code: Code, n_sent: int, bits_per_symbol: int) -> Ints:
    """Return where in the codeword each sent bit lies: bit selection, then interleaving (TS 38.212 5.4.2)."""
    message = np.arange(PUNCTURED_COLUMNS * code.lifting, code.block_bits)
    parity = np.arange(code.message_columns * code.lifting, code.n_columns * code.lifting)
    circular_buffer = np.concatenate([message, parity])
    selected = np.resize(circular_buffer, n_sent)  # which repeats it as needed
    return selected.reshape(bits_per_symbol, -1).T.ravel()


def _check_shape(name: str, shape: tuple[int, ...], width: int) -> None:
    if shape[1:] != (width,):
        raise InputError(f"{name}: must have shape (blocks, {width}), got {shape}")
