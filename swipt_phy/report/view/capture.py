"""Figures and sentences about a received capture."""

from swipt_phy.report.view.text import counted
from swipt_phy.sdr.results import ReceiveResult

_LISTED_RANGES = 8  # of missing bytes, in a sentence


def tone_count(result: ReceiveResult) -> int:
    return sum(stream.tone_power_db is not None for stream in result.subchannels)


def missing_bytes(result: ReceiveResult) -> int:
    return sum(stop - start for start, stop in result.missing)


def gain_scale(result: ReceiveResult) -> str:
    return "calibrated" if result.calibrated else "relative"


def finding(result: ReceiveResult) -> str:
    """Say how many frames were found or, in a recording of tones alone, how many tones."""
    if result.content == "tones":
        what = counted(tone_count(result), "tone") if result.found else "no tone and no frame"
    else:
        what = counted(result.frames, "frame") if result.found else "no frame"
    return f"Found {what} in {result.samples:,} samples."


def offset_from_plan(result: ReceiveResult) -> str:
    """Say how far the measured SNRs lie from the plan; nothing unless they were checked against it."""
    if result.common_offset_db is None:
        return ""
    whose = "" if result.mobile is None else f" for mobile {result.mobile}"
    spread = f", with a spread of {result.spread_db:.2f} dB" if result.spread_db else ""
    sentence = f"The SNR{whose} is {result.common_offset_db:+z.2f} dB from the plan{spread}."
    served_mobiles = {stream.mobile for stream in result.subchannels if stream.predicted_snr_db is not None}
    if result.mobile is not None and served_mobiles - {result.mobile}:
        sentence += " Other mobiles' streams are not judged."
    return sentence


def check_summary(result: ReceiveResult) -> str:
    """Give the verdict and its failures; nothing unless the capture was checked against the plan."""
    if not result.verdict:
        return ""
    verdict = f"Verdict: {result.verdict}. {offset_from_plan(result)}".strip()
    return "\n".join([verdict, *(f"- {failure}" for failure in result.failures)])


def payload_summary(result: ReceiveResult) -> str:
    if result.complete:
        return f"Payload: all {result.payload_bytes:,} bytes, and their SHA-256 matches."
    ranges = [f"{start}-{stop - 1}" for start, stop in result.missing[:_LISTED_RANGES]]
    n_unlisted = len(result.missing) - len(ranges)
    if n_unlisted:
        ranges.append(f"and {counted(n_unlisted, 'range')} more (see --json)")
    n_missing = missing_bytes(result)
    return f"Payload: {n_missing:,} of {result.payload_bytes:,} bytes are missing: {', '.join(ranges)}."


def reception_failure(result: ReceiveResult, *, needs_payload: bool) -> str:
    """Return why `swipt receive` fails; empty if it does not."""
    if not result.found:
        return finding(result)
    if needs_payload and not result.complete:
        return payload_summary(result)
    return check_summary(result) if result.verdict == "fail" else ""
