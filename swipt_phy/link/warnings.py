"""What users should know of a plan or a run, though nothing failed."""

from collections.abc import Iterator

from swipt_phy.link.results import AllocationResult, RunResult
from swipt_phy.units import to_db

# Codes are chosen to lose a block now and then; only more than this share is worth a word.
_NOTABLE_LOSS = 0.05
_MOST_EXACT_SNR_DB = 100


def of_plan(result: AllocationResult, needed_w: float) -> Iterator[str]:
    """`needed_w` is what each circuit needs, with the plan's margin."""
    budget_w = result.scenario.base_station.power_w
    if result.own_allocation:
        yield from _starved_mobiles(result, needed_w)
        if not result.feasible:
            yield "Infeasible: this allocation serves no stream, so no data arrives."
    elif result.feasible:
        if result.scenario.policy == "optimal" and not result.provably_optimal:
            bound = f"; it is within {result.optimality_gap:.2g} bit/s/Hz" if result.optimality_gap else ""
            yield f"This plan is not proven optimal{bound}."
    elif result.required_power_w is None:
        yield "Infeasible: no transmit power serves a stream."
    else:
        step = f" ({to_db(result.required_power_w / budget_w):+.2f} dB)" if budget_w else ""
        yield (
            f"Infeasible: the first stream needs {result.required_power_w:.4g} W, "
            f"{result.extra_power_w:.4g} W more{step} than the budget of {budget_w:.4g} W."
        )


def _starved_mobiles(result: AllocationResult, needed_w: float) -> Iterator[str]:
    for m in sorted({part.mobile for part in result.subchannels if part.downlink_power_w}):
        if not (mobile := result.mobiles[m]).active:
            shortfall = 1 - mobile.predicted_harvest_w / needed_w if needed_w else 0.0
            cause = (
                f"harvests {100 * shortfall:.3g} % less than the {1e3 * needed_w:.4g} mW that it needs"
                if shortfall > 0
                else "is not powered at this split ratio"
            )
            yield f"Mobile {m} {cause}, so it stays off and none of its data arrives."


def of_run(result: RunResult) -> Iterator[str]:
    streams = result.subchannels
    lost, sent = (sum(getattr(part, name) or 0 for part in streams) for name in ("block_errors", "blocks"))
    if lost > _NOTABLE_LOSS * sent:
        yield f"{lost:,} of {sent:,} code blocks were lost: a BLER of {100 * lost / sent:.3g} %."
    if result.feasible and not result.goodput and not sent and result.verdict == "pass":
        yield (
            "No MCS fits the streams, so they carry filler."
            if result.scenario.rate.fec != "none"
            else "The bit errors are too near one in two to show that any data arrives."
        )
    measured = {k: part for k, part in enumerate(streams) if part.measured_snr_db is not None}
    if weak := [k for k, part in measured.items() if part.tolerance_db is None]:
        yield f"The SNR of {_streams(weak)} is beyond what this run can measure; do not rely on it."
    if fine := [k for k, part in measured.items() if (part.predicted_snr_db or 0) > _MOST_EXACT_SNR_DB]:
        yield f"The measured SNR of {_streams(fine)} includes the rounding of single-precision samples."


def _streams(numbers: list[int]) -> str:
    return f"stream{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"
