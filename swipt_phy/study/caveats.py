"""What a sweep leaves out or sets aside, so that a flat, ideal or broken curve is not taken for a finding."""

from collections.abc import Iterable, Iterator

from swipt_phy.scenario import Scenario
from swipt_phy.study.jobs import Job
from swipt_phy.study.moments import Moments, Tally

_SEEN_ONLY_IN_SAMPLES = (
    "impairments.",
    "run.",
    "rate.fec",
    "rate.max_qam",
    "rate.margin_db",
    "rate.qam",
    "rate.code_rate",
    "mobile.angles_deg",
)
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
    rectenna, rate = scenario.rectenna, scenario.rate
    is_curved = scenario.plans_for_rectenna and rectenna.model != "linear"
    has_optimal = any(policy.built_in == "optimal" for policy in job.policies)
    if is_curved and scenario.configuration == "multi-uplink-variable" and has_optimal:
        yield "With this rectenna, optimal is the best plan found and is not proven optimal."
    if scenario.plans_for_parts and has_optimal:
        yield "With real parts, optimal is the best plan found and is not proven optimal."
    if "rate.snr_threshold_db" in job.axes and scenario.coding == "variable":
        yield 'rate.snr_threshold_db has no effect unless coding = "fixed".'
    if job.level == "waveform":
        if rate.qam:
            yield from (f"{key} has no effect on a fixed MCS." for key in job.axes if key == "rate.margin_db")
        return
    if rectenna.model != "ideal" and not scenario.plans_for_rectenna:
        yield "These results assume an ideal rectenna: set rectenna.aware, or use the waveform level."
    # A diode's plan depends on the waveform's shape, and so do multipath and thermal noise.
    channel = scenario.channel
    sees_waveform = (
        (is_curved and rectenna.model == "diode")
        or scenario.is_selective
        or channel.noise_figure_db is not None
    )
    if "channel.delay_spread_s" in job.axes and not str(channel.profile).startswith("tdl"):
        yield "channel.delay_spread_s scales only the profiles tdl-d and tdl-e."
    unseen = (*_SEEN_ONLY_IN_SAMPLES, *(() if sees_waveform else ("waveform",)))
    if scenario.base_station.element_pattern == "cosine":
        unseen = tuple(key for key in unseen if key != "mobile.angles_deg")
    if scenario.impairments.aware:
        unseen = tuple(key for key in unseen if key.startswith(("run.", "rate.")))
    unseen = (*unseen, "impairments.excess_loss_db")
    unseen_keys = [key for key in job.axes if key.startswith(unseen) and key != "impairments.aware"]
    for key in unseen_keys:
        also = ", or set impairments.aware" if _is_a_part(key) else ""
        yield f"{key} acts only on samples: use the waveform level to see its effect{also}."
    if not unseen_keys and (
        scenario.impairments.excess_loss_db or (scenario.has_real_parts and not scenario.impairments.aware)
    ):
        yield "These rates leave out the impairments: use the waveform level, or set impairments.aware."
    if not unseen_keys and rate.qam:
        yield "These rates leave out the fixed MCS: use the waveform level for its goodput, BER and BLER."
    replaced = _REPLACED_BY_GAINS if channel.response else (*_REPLACED_BY_GAINS, "channel.carrier_hz")
    for key in job.axes:
        if not scenario.has_geometry and key.startswith(replaced):
            yield f"{key} has no effect on these rates: the measured gains replace the channel model."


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
