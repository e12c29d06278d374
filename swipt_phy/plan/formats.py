"""Link adaptation: each stream's MCS, from its predicted SNR."""

from swipt_phy.arrays import Floats
from swipt_phy.chain.streams import StreamFormat
from swipt_phy.dsp import qam
from swipt_phy.dsp.qam_theory import bit_error_rate
from swipt_phy.fec import select_scheme
from swipt_phy.scenario import Scenario
from swipt_phy.units import from_db, to_db

# What a receiver that estimates the channel is allowed to lose against one that knows it.
RECEIVER_MARGIN_DB = 1.0
# Without a code, the largest QAM whose bit error rate stays below this is sent.
UNCODED_ERROR_RATE = 1e-3
_ROUNDING = 1e-9
FILLER = StreamFormat(bits_per_symbol=2, filler=True)


def choose_formats(
    scenario: Scenario, powers_w: Floats, snrs: Floats, stream_symbols: int, extra_margin_db: float = 0.0
) -> list[StreamFormat | None]:
    """Return each sub-channel's format for its expected SNR; None where nothing is sent."""
    rate, formats = scenario.rate, list[StreamFormat | None]()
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
