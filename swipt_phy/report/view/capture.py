"""What is said of a received capture."""

from swipt_phy.report.view.text import counted
from swipt_phy.sdr.results import ReceiveResult

_LISTED_RANGES = 8


def tone_count(result: ReceiveResult) -> int:
    return sum(part.tone_power_db is not None for part in result.subchannels)


def missing_bytes(result: ReceiveResult) -> int:
    return sum(stop - start for start, stop in result.missing)


def gain_scale(result: ReceiveResult) -> str:
    return "calibrated" if result.calibrated else "relative"


def finding(result: ReceiveResult) -> str:
    if result.content == "tones":
        found = counted(tone_count(result), "tone") if result.found else "no tone and no frame"
    else:
        found = counted(result.frames, "frame") if result.found else "no frame"
    return f"Found {found} in {result.samples:,} samples."


def against_plan(result: ReceiveResult) -> str:
    if result.common_offset_db is None:
        return ""
    whose = "" if result.mobile is None else f" for mobile {result.mobile}"
    spread = f", with a spread of {result.spread_db:.2f} dB" if result.spread_db else ""
    planned_for = {part.mobile for part in result.subchannels if part.predicted_snr_db is not None}
    rest = " Other mobiles' streams are not judged." if whose and planned_for - {result.mobile} else ""
    return f"The SNR{whose} is {result.common_offset_db:+z.2f} dB from the plan{spread}.{rest}"


def check_summary(result: ReceiveResult) -> str:
    lines = [f"Verdict: {result.verdict}. {against_plan(result)}".strip()]
    return "\n".join(lines + [f"- {failure}" for failure in result.failures]) if result.verdict else ""


def reception_failure(result: ReceiveResult, *, needs_payload: bool) -> str:
    """Return why `swipt receive` fails; empty if it does not."""
    if not result.found:
        return finding(result)
    if needs_payload and not result.complete:
        return payload_summary(result)
    return check_summary(result) if result.verdict == "fail" else ""


def payload_summary(result: ReceiveResult) -> str:
    if result.complete:
        return f"Payload: all {result.payload_bytes:,} bytes, and their SHA-256 matches."
    ranges = [f"{start}-{stop - 1}" for start, stop in result.missing[:_LISTED_RANGES]]
    if more := len(result.missing) - len(ranges):
        ranges.append(f"and {counted(more, 'range')} more (see --json)")
    n_missing = missing_bytes(result)
    return f"Payload: {n_missing:,} of {result.payload_bytes:,} bytes are missing: {', '.join(ranges)}."
