"""What a sweep leaves out or sets aside, so that a flat, ideal or broken curve is not taken for a finding."""

from collections.abc import Iterable, Iterator

from swipt_phy.scenario import Scenario
from swipt_phy.study.sweep.jobs import Job
from swipt_phy.study.sweep.moments import Moments, Tally

_SEEN_ONLY_IN_SAMPLES = ("run.", "rate.fec", "rate.max_qam", "rate.margin_db", "rate.qam", "rate.code_rate")
_REPLACED_BY_GAINS = (
    "base_station.aperture_m2",
    "base_station.elements",
    "base_station.element_",
    "mobile.aperture_m2",
    "mobile.antenna_gain_dbi",
    "mobile.distances_m",
    "channel.fading_variance",
    "channel.draw",
    "seed",
)


def of_point(job: Job, scenario: Scenario) -> Iterator[str]:
    """Name what the sweep leaves out at the point that has this scenario."""
    is_curved = scenario.plans_for_rectenna and scenario.rectenna.model != "linear"
    has_optimal = any(policy.built_in == "optimal" for policy in job.policies)
    if is_curved and scenario.configuration == "multi-uplink-variable" and has_optimal:
        yield "With this rectenna, optimal is the best plan found and is not proven optimal."
    if scenario.plans_for_parts and has_optimal:
        yield "With real parts, optimal is the best plan found and is not proven optimal."
    if "rate.snr_threshold_db" in job.axes and scenario.coding == "variable":
        yield 'rate.snr_threshold_db has no effect unless coding = "fixed".'
    if job.level == "analytic":
        yield from _of_formulas(job, scenario)
    elif scenario.rate.qam and "rate.margin_db" in job.axes:
        yield "rate.margin_db has no effect on a fixed MCS."


def _of_formulas(job: Job, scenario: Scenario) -> Iterator[str]:
    rectenna, channel, parts = scenario.rectenna, scenario.channel, scenario.impairments
    if rectenna.model != "ideal" and not scenario.plans_for_rectenna:
        yield "These results assume an ideal rectenna: set rectenna.aware, or use the waveform level."
    if "channel.delay_spread_s" in job.axes and not str(channel.profile).startswith("tdl"):
        yield "channel.delay_spread_s scales only the profiles tdl-d and tdl-e."
    unseen = _unseen_by_formulas(scenario)
    unseen_keys = [key for key in job.axes if key.startswith(unseen) and key != "impairments.aware"]
    for key in unseen_keys:
        also = ", or set impairments.aware" if _is_a_part(key) else ""
        yield f"{key} acts only on samples: use the waveform level to see its effect{also}."
    if not unseen_keys and (parts.excess_loss_db or (scenario.has_real_parts and not parts.aware)):
        yield "These rates leave out the impairments: use the waveform level, or set impairments.aware."
    if not unseen_keys and scenario.rate.qam:
        yield "These rates leave out the fixed MCS: use the waveform level for its goodput, BER and BLER."
    replaced = _REPLACED_BY_GAINS if channel.response else (*_REPLACED_BY_GAINS, "channel.carrier_hz")
    for key in job.axes:
        if not scenario.has_geometry and key.startswith(replaced):
            yield f"{key} has no effect on these rates: the measured gains replace the channel model."


def _unseen_by_formulas(scenario: Scenario) -> tuple[str, ...]:
    """Return the beginnings of the keys that cannot change an analytic result."""
    if scenario.impairments.aware:
        return ("impairments.excess_loss_db", *_SEEN_ONLY_IN_SAMPLES)
    unseen = ["impairments.", *_SEEN_ONLY_IN_SAMPLES]
    if scenario.base_station.element_pattern != "cosine":
        unseen.append("mobile.angles_deg")
    # A diode's plan depends on the waveform's shape, and so do multipath and thermal noise.
    has_diode = scenario.plans_for_rectenna and scenario.rectenna.model == "diode"
    if not (has_diode or scenario.is_selective or scenario.channel.noise_figure_db is not None):
        unseen.append("waveform")
    return tuple(unseen)


def of_plans(policy: str, tallies: Iterable[Tally]) -> Iterator[str]:
    """Count the plans of a user's function that could not be sent as they were."""
    over, plans, scaled = Moments(), 0, 0
    for tally in tallies:
        plans += tally["spectral_efficiency"].size
        scaled += tally.get("scaled_down", Moments()).size
        over = over.joined(tally["over_budget_w"]) if "over_budget_w" in tally else over
    if over.size:
        yield (
            f"{policy} was over the budget in {over.size:,} of {plans:,} plans, which asked for "
            f"{over.mean:.7g} W on average. They count as sending nothing; see over_budget."
        )
    if scaled:
        yield (
            f"{policy} asked a mobile for more than its surplus in {scaled:,} of {plans:,} plans. "
            "Those mobiles sent only what they had."
        )


def _is_a_part(key: str) -> bool:
    return key.startswith("impairments.") and key != "impairments.excess_loss_db"
