"""Link adaptation: each stream's MCS, from its predicted SNR unless the scenario fixes one."""

import functools
import math

import numpy as np

from swipt_phy.arrays import Floats
from swipt_phy.chain.streams import StreamFormat
from swipt_phy.dsp import qam
from swipt_phy.dsp.demap import soft_bits
from swipt_phy.dsp.qam_theory import bit_error_rate
from swipt_phy.errors import InputError
from swipt_phy.fec import TransportCode, select_scheme
from swipt_phy.fec.segmentation import segment
from swipt_phy.fec.thresholds import needed_snr_db
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.sections import Rate
from swipt_phy.units import from_db, to_db

# What a receiver that estimates the channel is allowed to lose against one that knows it.
RECEIVER_MARGIN_DB = 1.0
# Without a code, the largest QAM whose bit error rate stays below this is sent.
UNCODED_ERROR_RATE = 1e-3
# Whole bytes may take this share off a fixed code rate: about 0.2 dB at low rates.
_RATE_SHORTFALL = 0.05
_ROUNDING = 1e-9
FILLER = StreamFormat(bits_per_symbol=2, filler=True)


def choose_formats(
    scenario: Scenario, powers_w: Floats, snrs: Floats, stream_symbols: int, extra_margin_db: float = 0.0
) -> list[StreamFormat | None]:
    """Return each sub-channel's format for its expected SNR; None where nothing is sent."""
    rate, formats = scenario.rate, list[StreamFormat | None]()
    if fixed := fixed_format(rate, stream_symbols):
        return [fixed if power_w else None for power_w in powers_w]
    threshold = from_db(rate.snr_threshold_db)
    for power_w, snr in zip(powers_w, snrs, strict=True):
        if scenario.coding == "fixed":
            snr = threshold if snr >= threshold * (1 - _ROUNDING) else 0.0
        snr_db = to_db(snr) - rate.margin_db - extra_margin_db
        if power_w == 0:
            formats.append(None)
        elif snr == 0:
            formats.append(FILLER)
        elif rate.fec == "none":
            formats.append(_uncoded_format(snr_db, rate.max_qam))
        else:
            formats.append(_coded_format(snr_db, stream_symbols, rate.max_qam))
    return formats


def fixed_format(rate: Rate, stream_symbols: int) -> StreamFormat | None:
    """Return the MCS that `rate.qam` fixes, if any. Its threshold is None where the table has none."""
    if rate.qam is None:
        return None
    bits = rate.qam.bit_length() - 1
    if rate.fec == "none" or rate.code_rate is None:
        return StreamFormat(bits_per_symbol=bits)
    if fault := _code_fault(bits, rate.code_rate, stream_symbols):
        raise InputError(
            f"rate.code_rate: at {rate.code_rate:.3g}, a frame of {stream_symbols} {rate.qam}-QAM symbols "
            f"{fault}; raise waveform.frame_symbols or run.symbols, or use fewer sub-channels"
        )
    cut = segment(bits * stream_symbols, rate.code_rate)
    [needed_db] = needed_snr_db(
        bits, cut.base_graph, np.array([cut.block_bits]), np.array([stream_symbols // cut.n_blocks])
    ).tolist()
    threshold_db = None if math.isnan(needed_db) else round(needed_db, 2)
    return StreamFormat(bits_per_symbol=bits, code_rate=rate.code_rate, threshold_db=threshold_db)


@functools.lru_cache(maxsize=64)
def _code_fault(bits: int, code_rate: float, n_symbols: int) -> str | None:
    cut = segment(bits * n_symbols, code_rate)
    if cut.payload_bytes < 1:
        return "holds no byte beside its CRC"
    if (realised := cut.n_blocks * cut.block_bits / (bits * n_symbols)) < (1 - _RATE_SHORTFALL) * code_rate:
        return f"comes out at {realised:.3g}"
    # A few short blocks at the highest rates keep too little parity to fill in their punctured bits.
    code = TransportCode(bits, code_rate, n_symbols, scrambling_id=0)
    clean = qam.modulate(code.encode(np.zeros(code.payload_bytes, np.uint8)), bits)
    return None if code.decode(soft_bits(clean, bits, 0.0))[1].all() else "cannot be decoded at any SNR"


def _coded_format(snr_db: float, stream_symbols: int, max_qam: int) -> StreamFormat:
    scheme = select_scheme(snr_db, stream_symbols, max_qam=max_qam)
    if scheme is None:
        return FILLER
    return StreamFormat(
        bits_per_symbol=scheme.bits_per_symbol, code_rate=scheme.code_rate, threshold_db=scheme.threshold_db
    )


def _uncoded_format(snr_db: float, max_qam: int) -> StreamFormat:
    chosen = qam.BITS_PER_SYMBOL[0]
    for bits in qam.BITS_PER_SYMBOL[1:]:
        if 2**bits > max_qam or bit_error_rate(from_db(snr_db), bits) > UNCODED_ERROR_RATE:
            break
        chosen = bits
    return StreamFormat(bits_per_symbol=chosen)
