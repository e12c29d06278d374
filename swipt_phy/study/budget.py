"""What each hardware impairment costs, alone and with all the others, on the same channel draw and seed."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Any

import numpy as np

from swipt_phy.base.errors import InputError
from swipt_phy.base.notices import Notice
from swipt_phy.base.records import Record
from swipt_phy.base.units import to_db
from swipt_phy.channel import draw_channel
from swipt_phy.compute.parallel import Progress
from swipt_phy.link.results import RunResult
from swipt_phy.link.runs import run
from swipt_phy.plan.impairment_names import (
    ADC,
    AMPLIFIER,
    CARRIER_OFFSET,
    CLOCK_OFFSET,
    DAC,
    ECHOES,
    IQ_IMBALANCE,
    PHASE_NOISE,
    PILOT_ESTIMATES,
    TONE_LEAKAGE,
    TRAINED_BEAM,
)
from swipt_phy.plan.planning import make_plan, scenario_for, with_impairments
from swipt_phy.scenario import Scenario, ScenarioSource, load_scenario
from swipt_phy.scenario.idle_keys import idle_key_warnings
from swipt_phy.scenario.impairments import Impairments
from swipt_phy.scenario.mobiles import must_be_powered

# The `[impairments]` keys that switch each effect on.
EFFECT_KEYS = {
    "excess loss": ("excess_loss_db",),
    AMPLIFIER: ("pa_backoff_db",),
    DAC: ("dac_bits",),
    ADC: ("adc_bits",),
    PHASE_NOISE: ("phase_noise_linewidth_hz",),
    IQ_IMBALANCE: ("iq_gain_db", "iq_phase_deg"),
    CARRIER_OFFSET: ("cfo_hz",),
    CLOCK_OFFSET: ("clock_offset_ppm",),
    "mobile offsets": ("mobile_cfo_hz", "mobile_delay_s"),
    "analogue combiner": ("combiner",),
    "plane-wave beam": ("beam",),
    "pointing error": ("pointing_error_deg",),
    PILOT_ESTIMATES: ("receiver",),
    TONE_LEAKAGE: ("tone_cancellation",),
    ECHOES: ("echo_delays_s", "echo_gains_db"),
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

# A goodput of this share of the ideal leaves nothing for a rate margin to win back.
_INTACT_SHARE = 0.99
# Rate margins are tried this far above the worst stream's shortfall, and up to the key's limit.
_EXTRA_MARGINS_DB = (0, 0.5, 1, 2, 4)
_MAX_MARGIN_DB = 100.0
# A transmitter that sends this much more than the ideal one gets a warning.
_NOTABLE_EXCESS_DB = 0.2

# A sub-channel and its mobile. Plans that choose owners are compared only where they chose alike.
Stream = tuple[int, int | None]
# Runs a scenario, or returns its earlier run.
Simulator = Callable[[Scenario], RunResult]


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
    """What `budget` returns: what each impairment costs. See docs/guide/impairments.md.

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
    """Return the rows that have a loss to show: none, if the scenario has no impairment."""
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
        "ideal": _ideal_but_for(scenario, {}),
        **{name: _ideal_but_for(scenario, overrides) for name, overrides in effects.items()},
        "all together": load_scenario(scenario, {"impairments.aware": False}),
    }
    simulate = _simulator(workers)
    ideal = simulate(cases["ideal"])
    # The ideal run keeps the shaping keys, and would say that they change nothing.
    warnings = [warning for warning in ideal.warnings if Notice(warning).kind != "idle key"]
    warnings += idle_key_warnings(scenario)
    rows = []
    for name, case in cases.items():
        result = simulate(case)
        row = _measured_row(name, result, ideal, simulate)
        warnings += _run_warnings(name, result, ideal)
        try:
            row = _with_prediction(row, case, cases["ideal"], simulate)
        except InputError as error:
            warnings.append(
                Notice(f"{name}: there is no prediction for this row; {error}", "other", code="no-prediction")
            )
        rows.append(row)
        if progress:
            progress(len(rows), len(cases))
    warnings += _lost_streams(rows)
    return BudgetResult(
        scenario=scenario,
        ideal=rows[0],
        effects=tuple(rows[1:-1]),
        together=rows[-1],
        warnings=tuple(warnings),
    )


def _simulator(workers: int) -> Simulator:
    """A lone effect is also "all together", and need not run twice."""
    runs: dict[str, RunResult] = {}

    def simulate(case: Scenario) -> RunResult:
        key = case.model_dump_json()
        if key not in runs:
            runs[key] = run(case, workers=workers)
        return runs[key]

    return simulate


def _enabled_effects(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """Return the overrides that bring back each effect that is on. A radio counts as its impairments."""
    impairments = scenario.resolved_impairments()
    given = impairments.to_dict()
    given["receiver"] = "pilots" if impairments.uses_pilots else "auto"
    for key in ("cfo_hz", "clock_offset_ppm"):
        if given[key] == 0:  # as good as none
            given[key] = None
    ideal = Impairments().to_dict()
    effects = {
        name: {f"impairments.{key}": given[key] for key in keys}
        for name, keys in EFFECT_KEYS.items()
        if any(given[key] != ideal[key] for key in keys)
    }
    if impairments.beam == "trained":
        effects[TRAINED_BEAM] = effects.pop("plane-wave beam")
    if given["tone_isolation_db"] != ideal["tone_isolation_db"]:
        effects.setdefault(TONE_LEAKAGE, {})
    if scenario.rectenna.model != "ideal":
        effects[f"{scenario.rectenna.model} rectenna"] = {"rectenna.model": scenario.rectenna.model}
    return effects


def _ideal_but_for(scenario: Scenario, effect: dict[str, Any]) -> Scenario:
    """Return the scenario with ideal hardware, to which the overrides `effect` are then applied."""
    defaults = {key: value for key, value in Impairments().to_dict().items() if key not in SHAPING_KEYS}
    if scenario.impairments.receiver == "perfect":
        del defaults["receiver"]
    ideal = {f"impairments.{key}": value for key, value in defaults.items()} | {"rectenna.model": "ideal"}
    return load_scenario(scenario, ideal | effect)


def _measured_row(name: str, result: RunResult, ideal: RunResult, simulate: Simulator) -> BudgetRow:
    """Compare a run with the ideal one. Each loss is ideal − impaired, in dB for SNR and harvest."""
    snrs_db = _measured_snrs_db(result)
    ideal_snrs_db = _measured_snrs_db(ideal)
    losses_db = [ideal_snrs_db[stream] - snrs_db[stream] for stream in snrs_db if stream in ideal_snrs_db]
    active = [mobile for mobile in result.mobiles if mobile.active]
    # An uplink mobile that stayed off sent nothing, so what it would have delivered is not known.
    is_all_data_sent = result.scenario.link == "downlink" or all(
        mobile.powered or mobile.role == "energy" for mobile in active
    )
    with_margin = _run_with_margin(result, ideal, simulate) if is_all_data_sent else result
    return BudgetRow(
        name=name,
        streams=len(snrs_db),
        snr_db=fmean(snrs_db.values()) if snrs_db else None,
        snr_loss_db=fmean(losses_db) if losses_db else None,
        worst_snr_loss_db=max(losses_db, default=None),
        harvest_w=_total_harvest_w(result),
        harvest_loss_db=_loss_db(_total_harvest_w(ideal), _total_harvest_w(result)),
        active_mobiles=len(active),
        powered_mobiles=sum(mobile.powered for mobile in active),
        goodput=result.goodput,
        goodput_loss=ideal.goodput - result.goodput,
        goodput_if_powered=result.goodput_if_powered if is_all_data_sent else None,
        goodput_with_margin=with_margin.goodput_if_powered if is_all_data_sent else None,
        margin_db=with_margin.scenario.rate.margin_db,
    )


def _with_prediction(row: BudgetRow, case: Scenario, ideal: Scenario, simulate: Simulator) -> BudgetRow:
    """Add the losses that the closed forms predict, and the goodput of a plan that knows the impairments."""
    snrs, harvest_w = _predicted(case)
    ideal_snrs, ideal_harvest_w = _predicted(ideal)
    by_stream_db = [_loss_db(ideal_snrs.get(stream, 0), snr) for stream, snr in snrs.items()]
    losses_db = [loss_db for loss_db in by_stream_db if loss_db is not None]
    is_impaired = case.has_real_parts or case.rectenna.model != "ideal"
    aware = load_scenario(case, {"impairments.aware": True}) if is_impaired else case
    return replace(
        row,
        predicted_snr_loss_db=fmean(losses_db) if losses_db else None,
        predicted_harvest_loss_db=_loss_db(ideal_harvest_w, harvest_w),
        aware_goodput=simulate(aware).goodput,
    )


def _predicted(case: Scenario) -> tuple[dict[Stream, float], float]:
    """Return the effective SNRs and the total harvest that impairments leave of a plan that ignores them."""
    aware = load_scenario(case, {"impairments.aware": True, "mobile.power_margin_db": 0})
    plan = make_plan(draw_channel(case))
    snrs, harvests_w = with_impairments(plan, aware)
    design = plan.design
    # Only data counts: a stream of energy may have the sub-channel and the nominal owner of one with data.
    by_stream: dict[Stream, float] = {
        (int(design.streams.subchannels[index]), int(design.owners[index])): float(snrs[index])
        for index in np.flatnonzero(design.has_data)
    }
    return by_stream, float(harvests_w.sum())


def _run_with_margin(result: RunResult, ideal: RunResult, simulate: Simulator) -> RunResult:
    """Run again with codes chosen for the worst stream's shortfall, and return the best run.

    Codes are chosen for the predicted SNR, so a loss of 1 dB and one of 20 dB can both lose every block.
    Notches and impulsive distortion cost a code more than they cost the effective SNR, so the margin grows
    until the blocks arrive.
    """
    measured_db = _measured_snrs_db(result)
    if not measured_db or result.goodput_if_powered >= _INTACT_SHARE * ideal.goodput_if_powered:
        return result
    planned_db = {
        (stream.subchannel, stream.mobile): stream.predicted_snr_db or 0 for stream in result.subchannels
    }
    shortfall_db = max(planned_db[stream] - snr_db for stream, snr_db in measured_db.items())
    rounded_up_db = math.ceil(10 * shortfall_db) / 10
    first_margin_db = max(rounded_up_db, result.scenario.rate.margin_db)
    best = result
    for extra_db in _EXTRA_MARGINS_DB:
        margin_db = round(min(first_margin_db + extra_db, _MAX_MARGIN_DB), 6)
        trial = simulate(load_scenario(result.scenario, {"rate.margin_db": margin_db}))
        if trial.goodput_if_powered > best.goodput_if_powered:
            best = trial
        offered_rate = trial.rate_breakdown.shannon - trial.rate_breakdown.coding_and_modulation
        if trial.goodput_if_powered >= _INTACT_SHARE * offered_rate:
            break
    return best


def _run_warnings(name: str, result: RunResult, ideal: RunResult) -> Iterator[Notice]:
    """Warn where a row looks better than the link is."""
    if ideal.transmit_power_w:
        excess_db = to_db(result.transmit_power_w / ideal.transmit_power_w)
        if excess_db > _NOTABLE_EXCESS_DB:
            yield Notice(
                f"{name}: the transmitter sends {excess_db:.1f} dB more than planned, which hides losses.",
                "other",
                code="excess-transmit-power",
            )
    unpowered = [
        str(index)
        for index, mobile in enumerate(result.mobiles)
        if must_be_powered(result.scenario)[index] and not mobile.powered
    ]
    if unpowered:
        yield Notice(
            f"{name}: the link does not power mobile {' or '.join(unpowered)}, which must always be on.",
            "other",
            code="row-unpowered",
        )


def _lost_streams(rows: list[BudgetRow]) -> Iterator[Notice]:
    """Warn of each row with fewer streams than the first, the ideal one."""
    for row in rows:
        n_lost = rows[0].streams - row.streams
        if n_lost > 0:
            yield Notice(
                f"{row.name}: {n_lost} of the streams were not received, or were too weak to measure, so "
                "this row's SNR loss leaves them out.",
                "other",
                code="row-lacks-streams",
            )


def _loss_db(before: float, after: float) -> float | None:
    return to_db(before / after) if before and after else None


def _measured_snrs_db(result: RunResult) -> dict[Stream, float]:
    """Return the effective SNR of each stream that stands out of the noise."""
    return {
        (stream.subchannel, stream.mobile): stream.effective_snr_db
        for stream in result.subchannels
        if stream.effective_snr_db is not None and stream.tolerance_db is not None
    }


def _total_harvest_w(result: RunResult) -> float:
    return sum(mobile.measured_harvest_w for mobile in result.mobiles)
