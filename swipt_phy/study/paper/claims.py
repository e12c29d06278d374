"""The paper's claims, each put to a stated test on the simulated curves.

Rates are spectral efficiencies in bit/s/Hz. A curve's *plateau* is its rate at the lowest circuit power,
−10 dBm. The policy "paper" is the paper's SWIPT, and "td-ipt" its rival, time-division transfer. Each
claim's `test` says in words what its `holds` computes.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Bools, Floats
from swipt_phy.base.records import Record
from swipt_phy.study.paper.panels import Panel

Panels = Mapping[str, Panel]
_USERS = ("single", "multi")
_CODINGS = ("variable", "fixed")
_DOWNLINKS = [f"{users}-downlink-{coding}" for users in _USERS for coding in _CODINGS]
# Rates under this share of a curve's highest are left out of comparisons.
_TAIL_SHARE = 0.02
# A policy is nearly optimal if it loses at most this share of its plateau.
_NEARLY_OPTIMAL = 0.02
# Rates that differ by less than this, in bit/s/Hz, differ by rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True)
class Claim(Record):
    stated: str
    measured: str
    test: str  # what must be so for the claim to hold
    holds: bool


def judge_claims(panels: Panels) -> tuple[Claim, ...]:
    return (
        _downlink_rate(panels),
        _fall_in_rate(panels, "single", "One downlink user meets a threshold in circuit power"),
        _fall_in_rate(panels, "multi", "Many downlink users lose rate gradually with circuit power"),
        _power_control_gain(panels),
        _time_division_halves(panels),
        _time_division_overtakes(panels),
        _uplink_loss(panels),
        _time_division_wins(panels, "variable"),
        _time_division_wins(panels, "fixed"),
        _curves_cross(panels),
        _nearly_optimal(
            panels,
            "The lower bounds P1.1 and P5.1 are nearly optimal",
            "single-downlink-variable",
            "multi-downlink-variable",
        ),
        _nearly_optimal(panels, "Algorithm 1 is close to optimal", "multi-uplink-variable"),
        _proposition_1(panels["single-downlink-fixed"]),
    )


def _downlink_rate(panels: Panels) -> Claim:
    rates = [_plateau(panels[name]) for name in _DOWNLINKS]
    return Claim(
        stated="The downlink carries 10 to 13 bit/s/Hz at low circuit power",
        measured=f"{min(rates):.2f} to {max(rates):.2f} bit/s/Hz",
        test="both ends within 10 % of those stated",
        holds=abs(min(rates) / 10 - 1) <= 0.1 and abs(max(rates) / 13 - 1) <= 0.1,
    )


def _fall_in_rate(panels: Panels, users: str, stated: str) -> Claim:
    spans_dbm = [
        _powers_dbm(panels[f"{users}-downlink-{coding}"], "paper", np.array([0.9, 0.1]))
        for coding in _CODINGS
    ]
    texts = [f"{start:.1f} to {end:.1f} dBm" for start, end in spans_dbm]
    should_be_steep = users == "single"
    return Claim(
        stated=stated,
        measured="falls from " + _labelled(_CODINGS, texts),
        test=f"from 90 % to 10 % of the rate takes {'less' if should_be_steep else 'more'} than 10 dB",
        holds=all((end - start < 10) == should_be_steep for start, end in spans_dbm),
    )


def _power_control_gain(panels: Panels) -> Claim:
    shares = np.linspace(0.1, 0.9, 17)
    pair = [panels[f"single-downlink-{coding}"] for coding in _CODINGS]
    gains_db = np.array(
        [_powers_dbm(panel, "paper", shares) - _powers_dbm(panel, "equal", shares) for panel in pair]
    )
    return Claim(
        stated="Power control buys one downlink user up to about 8 dB of circuit power",
        measured=f"{gains_db.min():.1f} to {gains_db.max():.1f} dB",
        test="6 dB or more over equal power, somewhere from 10 % to 90 % of the rate",
        holds=bool(gains_db.max() >= 6),
    )


def _time_division_halves(panels: Panels) -> Claim:
    ratios = [_plateau(panels[name], "td-ipt") / _plateau(panels[name]) for name in _DOWNLINKS]
    return Claim(
        stated="TD-IPT gives about half the downlink rate at low circuit power",
        measured=f"{100 * min(ratios):.2f} % to {100 * max(ratios):.2f} % of it",
        test="from 45 % to 55 % in all four panels",
        holds=all(0.45 <= ratio <= 0.55 for ratio in ratios),
    )


def _time_division_overtakes(panels: Panels) -> Claim:
    panel = panels["single-downlink-fixed"]
    ahead = _leads(panel, "td-ipt", "paper")
    also = "also" if _leads(panel, "td-ipt", "optimal").any() else "never"
    return Claim(
        stated="TD-IPT can win at high circuit power for one fixed-rate downlink user",
        measured=f"ahead {_onset(panel, ahead)}; {also} ahead of the optimal policy",
        test="ahead somewhere by more than the 95 % intervals",
        holds=bool(ahead.any()),
    )


def _uplink_loss(panels: Panels) -> Claim:
    def loss(users: str, coding: str) -> float:
        return _plateau(panels[f"{users}-downlink-{coding}"]) - _plateau(panels[f"{users}-uplink-{coding}"])

    variable = [loss(users, "variable") for users in _USERS]
    fixed = [loss(users, "fixed") for users in _USERS]
    spans = [f"{min(losses):.1f} to {max(losses):.1f} bit/s/Hz" for losses in (variable, fixed)]
    return Claim(
        stated="The uplink's round trip costs more than 10 bit/s/Hz",
        measured=_labelled(_CODINGS, spans),
        test="at a variable rate and -10 dBm; the fixed-rate downlink has under 10 to lose",
        holds=min(variable) > 10,
    )


def _time_division_wins(panels: Panels, coding: str) -> Claim:
    pair = [panels[f"{users}-uplink-{coding}"] for users in _USERS]
    ahead = [_leads(panel, "td-ipt", "paper") for panel in pair]
    return Claim(
        stated=f"TD-IPT beats SWIPT in the {coding}-rate uplink",
        measured="ahead " + _labelled(_USERS, list(map(_onset, pair, ahead))),
        test="ahead somewhere, and nowhere behind, by more than the 95 % intervals",
        holds=all(map(np.any, ahead)) and not any(_leads(panel, "paper", "td-ipt").any() for panel in pair),
    )


def _curves_cross(panels: Panels) -> Claim:
    pair = [panels[f"{users}-uplink-variable-near"] for users in _USERS]
    ahead = [_leads(panel, "td-ipt", "paper") for panel in pair]
    return Claim(
        stated="At a fifth of the distance the uplink's curves cross",
        measured="TD-IPT ahead " + _labelled(_USERS, list(map(_onset, pair, ahead))),
        test="SWIPT ahead at -10 dBm and TD-IPT later, by more than the 95 % intervals",
        holds=all(map(np.any, ahead)) and all(_leads(panel, "paper", "td-ipt")[0] for panel in pair),
    )


def _nearly_optimal(panels: Panels, stated: str, *names: str) -> Claim:
    losses = {name: float(_loss_to_optimum(panels[name]).max()) for name in names}
    return Claim(
        stated=stated,
        measured=f"at most {max(losses.values()):.3f} bit/s/Hz below the optimum",
        test=f"never short by more than {100 * _NEARLY_OPTIMAL:g} % of the highest rate",
        holds=all(loss <= _NEARLY_OPTIMAL * _plateau(panels[name]) for name, loss in losses.items()),
    )


def _proposition_1(panel: Panel) -> Claim:
    losses = _loss_to_optimum(panel)
    at_dbm = panel.curve("paper").circuit_powers_dbm[losses.argmax()]
    return Claim(
        stated="Proposition 1: greedy inversion is optimal for one fixed-rate downlink user",
        measured=f"{losses.max():.2f} bit/s/Hz below the optimum at {at_dbm:g} dBm",
        test="never below the optimal policy on the same draws",
        holds=bool(losses.max() < _ROUNDING),
    )


def _plateau(panel: Panel, policy: str = "paper") -> float:
    return float(panel.curve(policy).rates[0])


def _loss_to_optimum(panel: Panel) -> Floats:
    return panel.curve("optimal").rates - panel.curve("paper").rates


def _powers_dbm(panel: Panel, policy: str, shares: Floats) -> Floats:
    """Return the circuit powers at which a policy is down to these shares of the paper's highest rate."""
    curve = panel.curve(policy)
    # The rates fall, and `interp` needs values that rise.
    return np.interp(-shares * _plateau(panel), -curve.rates, curve.circuit_powers_dbm)


def _leads(panel: Panel, policy: str, rival: str) -> Bools:
    """Return where a policy is ahead of its rival by more than both 95 % intervals, outside its tail."""
    curve = panel.curve(policy)
    rival_curve = panel.curve(rival)
    is_ahead = curve.rates - curve.ci95 > rival_curve.rates + rival_curve.ci95
    return np.asarray(is_ahead & (curve.rates > _TAIL_SHARE * curve.rates[0]))


def _onset(panel: Panel, is_ahead: Bools) -> str:
    """Say from which circuit power on a policy is ahead."""
    powers_dbm = panel.curve("paper").circuit_powers_dbm
    if not is_ahead.any():
        return "nowhere"
    return f"from {powers_dbm[is_ahead][0]:g} dBm"


def _labelled(names: tuple[str, ...], texts: list[str]) -> str:
    return ", ".join(f"{text} ({name})" for name, text in zip(names, texts, strict=True))
