"""Link adaptation: each stream's MCS, from its predicted SNR unless the scenario fixes one."""

import functools
import math
from collections.abc import Callable

import numpy as np

from swipt_phy.base.arrays import TINY, Floats
from swipt_phy.base.errors import InputError
from swipt_phy.base.units import from_db, to_db
from swipt_phy.chain.codec import StreamFormat
from swipt_phy.dsp import qam
from swipt_phy.dsp.demap import soft_bits
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.qam_theory import bit_error_rate
from swipt_phy.fec import TransportCode, select_scheme
from swipt_phy.fec.segmentation import segment
from swipt_phy.fec.thresholds import needed_snr_db
from swipt_phy.plan.planning import Plan
from swipt_phy.scenario.sections import Rate

# What a receiver that estimates the channel is allowed to lose against one that knows it. It loses
# about 0.1 dB on a clean frame, and the rest is for the impairments that the plan does not know.
RECEIVER_MARGIN_DB = 1.0
# Without a code, the largest QAM whose bit error rate stays below this is sent.
UNCODED_ERROR_RATE = 1e-3
# Whole bytes may take this share off a fixed code rate: about 0.2 dB at low rates.
_MAX_RATE_SHORTFALL = 0.05
# An MCS is chosen for less than the prediction: by this share of the model's error, and by this many
# standard deviations of a block's noise. By trial, for a BLER near 0.5 %; `costs` says over what range.
_MODEL_ERROR_SHARE = 0.5
_BLOCK_SIGMAS = 2.0
_SAME_SNR_DB = 0.01  # two QAMs' equivalent SNRs count as equal within this
FILLER = StreamFormat(bits_per_symbol=2, filler=True)


def planned_formats(plan: Plan, layout: FrameLayout) -> list[StreamFormat | None]:
    """Return each stream's format; None where nothing is sent."""
    has_unplanned_receiver_loss = plan.channel.impairments.uses_pilots and not plan.scenario.plans_for_parts
    margin_db = RECEIVER_MARGIN_DB if has_unplanned_receiver_loss else 0.0
    return [stream_format(plan, layout, k, margin_db) for k in range(plan.design.owners.size)]


def stream_format(
    plan: Plan, layout: FrameLayout, k: int, extra_margin_db: float, max_qam: int = 65536
) -> StreamFormat | None:
    """Return the MCS that carries most on stream k, at the SINRs that the plan expects less its margins."""
    predicted = plan.prediction
    rate = plan.scenario.rate
    if plan.design.powers_w[k] == 0:
        return None
    if not plan.design.has_data[k]:
        return FILLER
    if fixed := fixed_format(rate, layout.stream_symbols):
        return fixed
    snrs = predicted.decoder_snrs[k]
    if not snrs.any():
        return FILLER
    if plan.scenario.coding == "fixed":
        if not predicted.served[k]:
            return FILLER
        # Whatever lies above the threshold is left unused.
        snrs = snrs * predicted.thresholds[k] / predicted.effective_snrs[k]
    margin_db = rate.margin_db + extra_margin_db + _MODEL_ERROR_SHARE * predicted.snr_error_db[k]
    snrs = snrs / from_db(margin_db) * predicted.training_spread.snr_share[plan.design.owners[k]]
    max_qam = min(max_qam, rate.max_qam)
    if rate.fec == "none":
        return _uncoded_format(snrs, max_qam)
    return _coded_format(snrs, functools.partial(predicted.reception.noise_rise, k), layout, max_qam)


def fixed_format(rate: Rate, stream_symbols: int) -> StreamFormat | None:
    """Return the MCS that `rate.qam` fixes, if any. Its threshold is None where the table has none."""
    if rate.qam is None:
        return None
    bits = _bits_per_symbol(rate.qam)
    if rate.fec == "none" or rate.code_rate is None:
        return StreamFormat(bits_per_symbol=bits)
    if fault := _code_fault(bits, rate.code_rate, stream_symbols):
        raise InputError(
            f"rate.code_rate: at {rate.code_rate:.3g}, a frame of {stream_symbols} {rate.qam}-QAM symbols "
            f"{fault}; raise waveform.frame_symbols or run.symbols, or use fewer sub-channels"
        )
    blocks = segment(bits * stream_symbols, rate.code_rate)
    block_bits = np.array([blocks.block_bits])
    block_symbols = np.array([stream_symbols // blocks.n_blocks])
    needed_db = needed_snr_db(bits, blocks.base_graph, block_bits, block_symbols).item()
    threshold_db = None if math.isnan(needed_db) else round(needed_db, 2)
    return StreamFormat(bits_per_symbol=bits, code_rate=rate.code_rate, threshold_db=threshold_db)


def _bits_per_symbol(qam_order: int) -> int:
    return qam_order.bit_length() - 1


@functools.lru_cache(maxsize=64)
def _code_fault(bits: int, code_rate: float, n_symbols: int) -> str | None:
    """Say why a frame of so many symbols cannot carry this code, if it cannot."""
    blocks = segment(bits * n_symbols, code_rate)
    if blocks.payload_bytes < 1:
        return "holds no byte of payload beside its CRC"
    realised_rate = blocks.n_blocks * blocks.block_bits / (bits * n_symbols)
    if realised_rate < (1 - _MAX_RATE_SHORTFALL) * code_rate:
        return f"holds so few whole bytes that its code rate comes out at {realised_rate:.3g}"
    # A few short blocks at the highest rates keep too little parity to fill in their punctured bits.
    code = TransportCode(bits, code_rate, n_symbols, scrambling_id=0)
    noiseless = qam.modulate(code.encode(np.zeros(code.payload_bytes, np.uint8)), bits)
    block_ok = code.decode(soft_bits(noiseless, bits, 0.0))[1]
    return None if block_ok.all() else "has too few parity bits to be decoded at any SNR"


def _coded_format(
    snrs: Floats, noise_rise: Callable[[float, float], float], layout: FrameLayout, max_qam: int
) -> StreamFormat:
    """Return the coded MCS of the highest rate. `noise_rise` is the stream's `Reception.noise_rise`.

    On a selective sub-channel the equivalent SNR depends on the QAM, so each QAM is tried as the largest.
    """
    max_bits = _bits_per_symbol(max_qam)
    if snrs.size == 1:
        return _format_at(to_db(snrs[0]), max_bits, noise_rise, layout) or FILLER
    candidates = []
    for bits in range(2, max_bits + 1, 2):
        snr_db = to_db(_equivalent_snr(snrs, bits))
        candidate = _format_at(snr_db, bits, noise_rise, layout)
        # A smaller QAM than was tried must stand on its own equivalent SNR.
        if candidate and (
            candidate.bits_per_symbol == bits
            or to_db(_equivalent_snr(snrs, candidate.bits_per_symbol)) >= snr_db - _SAME_SNR_DB
        ):
            candidates.append(candidate)
    return max(candidates, key=_information_bits, default=FILLER)


def _format_at(
    snr_db: float, max_bits: int, noise_rise: Callable[[float, float], float], layout: FrameLayout
) -> StreamFormat | None:
    """Return the table's best MCS for a flat SNR; None if none fits."""
    n_symbols = layout.stream_symbols
    scheme = select_scheme(snr_db, n_symbols, max_qam=2**max_bits)
    if scheme:
        # A block spans only so many OFDM symbols, over which impulsive noise does not average out.
        n_blocks = segment(scheme.bits_per_symbol * n_symbols, scheme.code_rate).n_blocks
        rise = noise_rise(layout.data_symbols / n_blocks, _BLOCK_SIGMAS)
        if rise > 1:
            scheme = select_scheme(snr_db - to_db(rise), n_symbols, max_qam=2**max_bits)
    if not scheme:
        return None
    return StreamFormat(
        bits_per_symbol=scheme.bits_per_symbol, code_rate=scheme.code_rate, threshold_db=scheme.threshold_db
    )


def _information_bits(coded: StreamFormat) -> float:
    assert coded.code_rate is not None
    return coded.bits_per_symbol * coded.code_rate


def _equivalent_snr(snrs: Floats, bits: int) -> float:
    """Return the flat SNR at which M-QAM has the subcarriers' mean mutual information (MIESM).

    The information is approximated by I(γ) = −½ log2(M⁻² + (1 − M⁻²) / (1 + γ)²), which follows
    log2(1 + γ) and levels off at log2 M = `bits`. The result is I⁻¹(mean I(γ_n)).
    """
    floor = 4.0**-bits  # M⁻²
    geometric_mean = np.exp(np.log(floor + (1 - floor) / (1 + snrs) ** 2).mean())
    return math.sqrt((1 - floor) / max(geometric_mean - floor, TINY)) - 1


def _uncoded_format(snrs: Floats, max_qam: int) -> StreamFormat:
    chosen = qam.BITS_PER_SYMBOL[0]
    for bits in qam.BITS_PER_SYMBOL[1:]:
        if 2**bits > max_qam or bit_error_rate(snrs, bits) > UNCODED_ERROR_RATE:
            break
        chosen = bits
    return StreamFormat(bits_per_symbol=chosen)
