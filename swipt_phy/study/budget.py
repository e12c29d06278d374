"""What each real part costs, alone and with all the others, on the same channel draw and seed."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import compress
from statistics import fmean
from typing import Any

from swipt_phy.base.errors import InputError
from swipt_phy.base.notices import Notice
from swipt_phy.base.records import Record
from swipt_phy.base.units import to_db
from swipt_phy.channel import draw_channel
from swipt_phy.compute.parallel import Progress
from swipt_phy.link.results import RunResult
from swipt_phy.link.runs import run
from swipt_phy.plan.planning import make_plan, scenario_for, with_real_parts
from swipt_phy.scenario import Scenario, ScenarioSource, load_scenario
from swipt_phy.scenario.idle_keys import idle_keys
from swipt_phy.scenario.impairments import Impairments

# The `[impairments]` keys that switch each effect on.
EFFECT_KEYS = {
    "excess loss": ("excess_loss_db",),
    "amplifier": ("pa_backoff_db",),
    "DAC": ("dac_bits",),
    "ADC": ("adc_bits",),
    "phase noise": ("phase_noise_linewidth_hz",),
    "IQ imbalance": ("iq_gain_db", "iq_phase_deg"),
    "carrier offset": ("cfo_hz",),
    "clock offset": ("clock_offset_ppm",),
    "mobile offsets": ("mobile_cfo_hz", "mobile_delay_s"),
    "analogue combiner": ("combiner",),
    "plane-wave beam": ("beam",),
    "pointing error": ("pointing_error_deg",),
    "pilot estimates": ("receiver",),
    "tone leakage": ("tone_cancellation",),
    "echoes": ("echo_delays_s", "echo_gains_db"),
}
# These only say how large an effect is, so every run keeps them.
SHAPING_KEYS = (
    "training_power_w",
    "training_symbols",
    "pa_smoothness",
    "dac_headroom_db",
    "adc_headroom_db",
    "auto_headroom",
    "iq_side",
    "tone_isolation_db",
)

# A goodput this close to the ideal leaves nothing for a rate margin to win back.
_INTACT_SHARE = 0.99
_MAX_MARGIN_DB = 100.0
_NOTABLE_DB = 0.2
_EXTRA_MARGINS_DB = (0, 0.5, 1, 2, 4)
# A sub-channel and its mobile. Plans that choose owners are compared only where they chose alike.
Stream = tuple[int, int | None]


@dataclass(frozen=True, kw_only=True)
class BudgetRow(Record):
    """One run. Losses are against the ideal run, and None where either has nothing to compare."""

    name: str
    streams: int
    snr_db: float | None  # effective; mean over the streams, in decibels
    snr_loss_db: float | None  # mean over the streams that both runs received
    worst_snr_loss_db: float | None
    harvest_w: float  # of all mobiles together
    harvest_loss_db: float | None
    active_mobiles: int  # in this run's plan
    powered_mobiles: int  # of those
    goodput: float
    goodput_loss: float
    # The next two are None if an uplink mobile stayed off: it sent nothing that could be decoded.
    goodput_if_powered: float | None
    goodput_with_margin: float | None  # if powered, and with `rate.margin_db` set to `margin_db`
    margin_db: float
    # The two losses as the closed forms predict them, and the goodput of a plan with `impairments.aware`.
    predicted_snr_loss_db: float | None = None
    predicted_harvest_loss_db: float | None = None
    aware_goodput: float | None = None


@dataclass(frozen=True, kw_only=True)
class BudgetResult(Record):
    """What `budget` returns: what each impairment costs. See docs/guide/real-parts.md.

    Attributes:
        ideal: the row of the run with no effect. A row has a `name`, `snr_db` and `harvest_w`, and against
            this run `snr_loss_db` and `harvest_loss_db`.
        effects: a row for each effect alone.
        together: the row of the run with them all.

    Example:
        >>> result = sp.budget({"impairments": {"excess_loss_db": 1}})
        >>> result.together.snr_db < result.ideal.snr_db
        True
    """

    format: int = 1
    scenario: Scenario = field(repr=False)
    ideal: BudgetRow
    effects: tuple[BudgetRow, ...]  # each alone
    together: BudgetRow
    warnings: tuple[str, ...] = ()


def costed_rows(result: BudgetResult) -> list[BudgetRow]:
    return [*result.effects, result.together] if result.effects else []


def budget(scenario: ScenarioSource, *, workers: int = 1, progress: Progress | None = None) -> BudgetResult:
    """Run a scenario with no effect, with each of its impairments alone, and with them all.

    Args:
        scenario: a `Scenario`, or anything that `load_scenario` takes.
        workers: a count of cores.
        progress: a function that gets (rows done, rows in all).

    Returns:
        A `BudgetResult`, with each run's loss of SNR and of harvest in dB.

    Example:
        >>> result = sp.budget({"impairments": {"excess_loss_db": 1}})
        >>> [(row.name, round(row.harvest_loss_db)) for row in result.effects]
        [('excess loss', 1)]
    """
    scenario = scenario_for(scenario, None)
    effects = _enabled_effects(scenario)
    cases = {
        "ideal": _only(scenario, {}),
        **{name: _only(scenario, keys) for name, keys in effects.items()},
        "all together": load_scenario(scenario, {"impairments.aware": False}),
    }
    # A lone effect is also "all together", and need not run twice.
    runs: dict[str, RunResult] = {}

    def simulate(case: Scenario) -> RunResult:
        if (key := case.model_dump_json()) not in runs:
            runs[key] = run(case, workers=workers)
        return runs[key]

    ideal, rows = simulate(cases["ideal"]), []
    # The ideal run keeps the shaping keys, and would say that they change nothing.
    warnings = [line for line in ideal.warnings if Notice(line).kind != "idle key"]
    warnings += idle_keys(scenario)
    for name, case in cases.items():
        result = simulate(case)
        rows.append(_row(name, result, ideal, simulate))
        excess_db = to_db(result.transmit_power_w / (ideal.transmit_power_w or math.inf))
        if excess_db > _NOTABLE_DB:
            warnings.append(
                f"{name}: the transmitter sends {excess_db:.1f} dB more than planned, which hides losses."
            )
        if off := [
            str(m) for m, each in enumerate(result.mobiles) if each.role == "energy" and not each.powered
        ]:
            warnings.append(
                f"{name}: the link does not power mobile {' or '.join(off)}, whose role is energy."
            )
        try:
            rows[-1] = _with_prediction(rows[-1], case, cases["ideal"], simulate)
        except InputError as error:
            warnings.append(f"{name}: there is no prediction for this row; {error}")
        if progress:
            progress(len(rows), len(cases))
    warnings += [
        f"{row.name}: {rows[0].streams - row.streams} of the streams were not received, or were too weak to "
        "measure, so this row's SNR loss leaves them out."
        for row in rows
        if row.streams < rows[0].streams
    ]
    return BudgetResult(
        scenario=scenario,
        ideal=rows[0],
        effects=tuple(rows[1:-1]),
        together=rows[-1],
        warnings=tuple(warnings),
    )


def _enabled_effects(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """Return the overrides that bring back each effect that is on. A radio counts as its parts."""
    parts = scenario.resolved_impairments()
    given = parts.to_dict() | {"receiver": "pilots" if parts.uses_pilots else "auto"}
    ideal = Impairments().to_dict()
    # An offset of zero is as good as none.
    given |= {key: None for key in ("cfo_hz", "clock_offset_ppm") if not given[key]}
    effects = {
        name: {f"impairments.{key}": given[key] for key in keys}
        for name, keys in EFFECT_KEYS.items()
        if any(given[key] != ideal[key] for key in keys)
    }
    if parts.beam == "trained":
        effects["trained beam"] = effects.pop("plane-wave beam")
    if given["tone_isolation_db"] != ideal["tone_isolation_db"]:
        effects.setdefault("tone leakage", {})
    if scenario.rectenna.model != "ideal":
        effects[f"{scenario.rectenna.model} rectenna"] = {"rectenna.model": scenario.rectenna.model}
    return effects


def _only(scenario: Scenario, effect: dict[str, Any]) -> Scenario:
    """Return the scenario with everything ideal but for `effect`."""
    ideal = {key: value for key, value in Impairments().to_dict().items() if key not in SHAPING_KEYS}
    if scenario.impairments.receiver == "perfect":
        del ideal["receiver"]
    off = {f"impairments.{key}": value for key, value in ideal.items()} | {"rectenna.model": "ideal"}
    return load_scenario(scenario, off | effect)


def _row(
    name: str, result: RunResult, ideal: RunResult, simulate: Callable[[Scenario], RunResult]
) -> BudgetRow:
    snrs_db, ideal_snrs_db = _snrs_db(result), _snrs_db(ideal)
    losses_db = [ideal_snrs_db[k] - snr_db for k, snr_db in snrs_db.items() if k in ideal_snrs_db]
    active = [mobile for mobile in result.mobiles if mobile.active]
    n_powered = sum(mobile.powered for mobile in active)
    is_known = result.scenario.link == "downlink" or all(m.powered or m.role == "energy" for m in active)
    tuned = _with_margin(result, ideal, simulate) if is_known else result
    return BudgetRow(
        name=name,
        streams=len(snrs_db),
        snr_db=fmean(snrs_db.values()) if snrs_db else None,
        snr_loss_db=fmean(losses_db) if losses_db else None,
        worst_snr_loss_db=max(losses_db, default=None),
        harvest_w=_harvest_w(result),
        harvest_loss_db=_loss_db(_harvest_w(ideal), _harvest_w(result)),
        active_mobiles=len(active),
        powered_mobiles=n_powered,
        goodput=result.goodput,
        goodput_loss=ideal.goodput - result.goodput,
        goodput_if_powered=result.goodput_if_powered if is_known else None,
        goodput_with_margin=tuned.goodput_if_powered if is_known else None,
        margin_db=tuned.scenario.rate.margin_db,
    )


def _with_prediction(
    row: BudgetRow, case: Scenario, ideal: Scenario, simulate: Callable[[Scenario], RunResult]
) -> BudgetRow:
    (snrs, harvest_w), (ideal_snrs, ideal_harvest_w) = _predicted(case), _predicted(ideal)
    losses_db = [
        loss_db for k, snr in snrs.items() if (loss_db := _loss_db(ideal_snrs.get(k, 0), snr)) is not None
    ]
    has_parts = case.has_real_parts or case.rectenna.model != "ideal"
    aware = load_scenario(case, {"impairments.aware": True}) if has_parts else case
    return replace(
        row,
        predicted_snr_loss_db=fmean(losses_db) if losses_db else None,
        predicted_harvest_loss_db=_loss_db(ideal_harvest_w, harvest_w),
        aware_goodput=simulate(aware).goodput,
    )


def _loss_db(before: float, after: float) -> float | None:
    return to_db(before / after) if before and after else None


def _predicted(case: Scenario) -> tuple[dict[Stream, float], float]:
    """Return the effective SNRs and the whole harvest of a plan that does not know the parts."""
    aware = load_scenario(case, {"impairments.aware": True, "mobile.power_margin_db": 0})
    plan = make_plan(draw_channel(case))
    snrs, harvests_w = with_real_parts(plan, aware)
    design = plan.design
    streams = zip(design.streams.subchannels.tolist(), design.owners.tolist(), snrs.tolist(), strict=True)
    # A stream of energy may have the sub-channel and the nominal owner of one with data.
    by_stream = {(k, m): snr for k, m, snr in compress(streams, design.has_data)}
    return by_stream, float(harvests_w.sum())


def _with_margin(result: RunResult, ideal: RunResult, simulate: Callable[[Scenario], RunResult]) -> RunResult:
    """Run again with codes chosen for the worst stream's shortfall, and return the better run.

    Codes are chosen for the predicted SNR, so a loss of 1 dB and one of 20 dB can both lose every block.
    Notches and impulsive distortion cost a code more than they cost the effective SNR, so the margin grows
    until the blocks arrive.
    """
    measured_db = _snrs_db(result)
    if not measured_db or result.goodput_if_powered >= _INTACT_SHARE * ideal.goodput_if_powered:
        return result
    planned_db = {(each.subchannel, each.mobile): each.predicted_snr_db or 0 for each in result.subchannels}
    shortfalls_db = [planned_db[k] - snr_db for k, snr_db in measured_db.items()]
    margin_db = max(math.ceil(10 * max(shortfalls_db)) / 10, result.scenario.rate.margin_db)
    best = result
    for extra_db in _EXTRA_MARGINS_DB:
        tried_db = round(min(margin_db + extra_db, _MAX_MARGIN_DB), 6)
        tuned = simulate(load_scenario(result.scenario, {"rate.margin_db": tried_db}))
        best = max(best, tuned, key=lambda candidate: candidate.goodput_if_powered)
        offered = tuned.rate_breakdown.shannon - tuned.rate_breakdown.coding_and_modulation
        if tuned.goodput_if_powered >= _INTACT_SHARE * offered:
            break
    return best


def _snrs_db(result: RunResult) -> dict[Stream, float]:
    """Return the effective SNR of each stream that stands out of the noise."""
    return {
        (stream.subchannel, stream.mobile): stream.effective_snr_db
        for stream in result.subchannels
        if stream.effective_snr_db is not None and stream.tolerance_db is not None
    }


def _harvest_w(result: RunResult) -> float:
    return sum(mobile.measured_harvest_w for mobile in result.mobiles)
