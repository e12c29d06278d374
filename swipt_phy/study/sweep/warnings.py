"""The warnings that a sweep counts from its plans and runs. Each takes one policy's tallies, by point."""

from collections import Counter
from collections.abc import Iterator, Sequence

from swipt_phy.base.notices import Notice
from swipt_phy.base.units import watts
from swipt_phy.link.warnings import advice
from swipt_phy.study.sweep.moments import Moments, Tally
from swipt_phy.study.sweep.quantities import LEFT_OFF, SHORT_MOBILE, SHORT_STREAM


def of_runs(policy: str, tallies: Sequence[Tally]) -> Iterator[Notice]:
    """Count the runs in which a plan left mobiles off for what it did not know."""
    counts_by_cure = Counter[str]()
    for tally in tallies:
        for name, moments in tally.items():
            if name.startswith(LEFT_OFF):
                counts_by_cure[name.removeprefix(LEFT_OFF)] += moments.size
    for cure, count in counts_by_cure.items():
        yield Notice(
            f"Under {policy}, mobiles stayed off in {count:,} of {_count_plans(tallies):,} runs, as the "
            f"harvest was less than the plan counted on. {advice(cure)}",
            "model",
            code="mobile-stayed-off",
        )


def of_energy_mobiles(policy: str, tallies: Sequence[Tally]) -> Iterator[Notice]:
    """Count the plans that fail a mobile which must be powered."""
    by_point = [tally["unpowered"] for tally in tallies if "unpowered" in tally]
    n_failed = round(sum(moments.total for moments in by_point))
    n_plans = sum(moments.size for moments in by_point)
    if n_failed:
        yield Notice(
            f"Under {policy}, a mobile that must be powered stayed off in {n_failed:,} of "
            f"{n_plans:,} plans, one for each point and draw. Those plans still "
            "count in the means; see the column unpowered.",
            "infeasible",
            code="energy-mobile-unpowered",
        )


def of_own_plans(policy: str, tallies: Sequence[Tally]) -> Iterator[Notice]:
    """Count the plans of a user's function that could not be sent as they were, or that fell short."""
    n_plans = _count_plans(tallies)
    asked_w = _over_all_points(tallies, "over_budget_w")
    if asked_w.size:
        yield Notice(
            f"{policy} was over the budget in {asked_w.size:,} of {n_plans:,} plans, which asked for "
            f"{watts(asked_w.mean, 7)} on average. They count as sending nothing; "
            "see the column over_budget.",
            "allocation",
            code="allocation-over-budget",
        )
    if n_scaled_down := _over_all_points(tallies, "scaled_down").size:
        yield Notice(
            f"{policy} asked a mobile for more than its surplus in {n_scaled_down:,} of {n_plans:,} plans. "
            "Those mobiles sent only the harvested power that their circuits left over.",
            "allocation",
            code="uplink-over-surplus",
        )
    if n_uncancelled := _over_all_points(tallies, "uncancelled").size:
        yield Notice(
            f"{policy} left a mobile unable to cancel a weaker mobile's stream in {n_uncancelled:,} of "
            f"{n_plans:,} plans. That stream stayed interference there.",
            "allocation",
            code="stream-not-cancelled",
        )
    if by_stream := _shortfalls(tallies, SHORT_STREAM):
        listed = "; ".join(
            f"stream {stream} in {shortfall_db.size:,}, by {shortfall_db.mean:.3g} dB"
            for stream, shortfall_db in by_stream.items()
        )
        yield Notice(
            f"{policy} left streams below their SNR threshold, where they earn no rate. Of {n_plans:,} "
            f"plans, with the mean shortfall: {listed}.",
            "allocation",
            code="snr-below-threshold",
        )
    if by_mobile := _shortfalls(tallies, SHORT_MOBILE):
        listed = "; ".join(
            f"mobile {mobile} in {shortfall.size:,}, by {100 * shortfall.mean:.3g} %"
            for mobile, shortfall in by_mobile.items()
        )
        yield Notice(
            f"{policy} left mobiles short of their circuit power, so that they stayed off. Of {n_plans:,} "
            f"plans, with the mean shortfall: {listed}.",
            "allocation",
            code="harvest-below-need",
        )


def _count_plans(tallies: Sequence[Tally]) -> int:
    return sum(tally["spectral_efficiency"].size for tally in tallies)


def _over_all_points(tallies: Sequence[Tally], name: str) -> Moments:
    total = Moments()
    for tally in tallies:
        if name in tally:
            total = total.joined(tally[name])
    return total


def _shortfalls(tallies: Sequence[Tally], prefix: str) -> dict[int, Moments]:
    """Return each stream or mobile that ever fell short, in order, with its shortfalls at all points."""
    indices = {
        int(name.removeprefix(prefix)) for tally in tallies for name in tally if name.startswith(prefix)
    }
    return {index: _over_all_points(tallies, f"{prefix}{index}") for index in sorted(indices)}
