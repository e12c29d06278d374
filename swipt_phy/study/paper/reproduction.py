"""The paper's study again: its ten panels under four policies, and the verdict on its claims."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from swipt_phy.base.records import Record
from swipt_phy.compute.parallel import Progress, check_workers, ordered_map
from swipt_phy.link.verdict import FALSE_ALARM_CHANCE
from swipt_phy.study.csv_text import to_csv
from swipt_phy.study.paper.claims import Claim, judge_claims
from swipt_phy.study.paper.panels import KEY, PANELS, POLICIES, Panel, PanelSpec
from swipt_phy.study.paper.strata import measure_point
from swipt_phy.study.sweep.results import SweepRow
from swipt_phy.study.sweep.sweeping import check_draws, sweep

POINTS_PER_CURVE = 4
_LEAST_DRAWS = 10
# The verdict is "fail" if false alarms alone would give so many failed runs less often than this.
_SIGNIFICANCE = 1e-3
# A curve's tail, where no point is measured, lies under this share of its first rate.
_TAIL_SHARE = 0.03


@dataclass(frozen=True, kw_only=True)
class PaperResult(Record):
    """What `reproduce_paper` returns: the paper's curves and claims. See docs/methods/paper.md.

    Attributes:
        panels: each has a `name`, `rows` of spectral efficiency in bit/s/Hz against circuit power in dBm,
            and the points `measured` on waveforms.
        claims: each has what the paper `stated`, what was `measured`, and whether it `holds`.
        verdict: "fail" if more waveform runs failed than chance explains. The claims have no say in it.

    Example:
        >>> result = sp.reproduce_paper(draws=100)
        >>> sorted(result.tables())
        ['claims.csv', 'curves.csv', 'measured.csv']
    """

    format: int = 1
    draws: int
    seed: int
    claims: tuple[Claim, ...]
    waveform_runs: int
    waveform_failures: int
    verdict: str
    panels: tuple[Panel, ...]

    def tables(self) -> dict[str, str]:
        """Return the text of each CSV file, by name."""
        curves = [
            {"panel": panel.name, "circuit_power_dbm": row.value}
            | {name: getattr(row, name) for name in ("policy", "draws", "spectral_efficiency", "ci95")}
            for panel in self.panels
            for row in panel.rows
        ]
        measured = [{"panel": panel.name} | vars(point) for panel in self.panels for point in panel.measured]
        claims = [vars(claim) | {"holds": "yes" if claim.holds else "no"} for claim in self.claims]
        return {"curves.csv": to_csv(curves), "measured.csv": to_csv(measured), "claims.csv": to_csv(claims)}


def reproduce_paper(
    *, draws: int = 10_000, seed: int = 0, workers: int = 1, progress: Progress | None = None
) -> PaperResult:
    """Compute the paper's curves, check them on waveforms, and test its claims.

    Args:
        draws: channel draws at each point, at least 10.
        seed: fixes the draws, data and noise.
        workers: a count of cores.
        progress: a function that gets (panels done, panels in all).

    Returns:
        A `PaperResult`, with the curves in bit/s/Hz and the outcome of each claim.

    Example:
        >>> result = sp.reproduce_paper(draws=100)
        >>> len(result.panels)
        10
    """
    check_draws(draws, _LEAST_DRAWS)
    check_workers(workers)
    panels = []
    for spec in PANELS:
        panels.append(_panel(spec, draws, seed, workers))
        if progress:
            progress(len(panels), len(PANELS))
    runs = sum(point.runs for panel in panels for point in panel.measured)
    failures = runs - sum(point.passed for panel in panels for point in panel.measured)
    return PaperResult(
        draws=draws,
        seed=seed,
        claims=judge_claims({panel.name: panel for panel in panels}),
        waveform_runs=runs,
        waveform_failures=failures,
        verdict="pass" if _are_false_alarms(failures, runs) else "fail",
        panels=tuple(panels),
    )


def _are_false_alarms(failures: int, runs: int) -> bool:
    """Test whether P(X ≥ failures) is above the significance level, for X ~ Binomial(runs, false alarms)."""
    if failures == 0:
        return True
    return bool(scipy.special.bdtrc(failures - 1, runs, FALSE_ALARM_CHANCE) > _SIGNIFICANCE)


def _panel(spec: PanelSpec, draws: int, seed: int, workers: int) -> Panel:
    scenario = spec.scenario(seed)
    curves = sweep(scenario, KEY, spec.circuit_powers_dbm, policies=POLICIES, draws=draws, workers=workers)
    points = [
        (policy, power_dbm)
        for policy_index, policy in enumerate(POLICIES)
        for power_dbm in _powers_to_measure_dbm(curves.curve(policy), policy_index)
    ]
    measured = tuple(ordered_map(lambda point: measure_point(scenario, *point, draws), points, workers))
    return Panel(name=spec.name, figure=spec.figure, scenario=scenario, rows=curves.rows, measured=measured)


def _powers_to_measure_dbm(curve: tuple[SweepRow, ...], policy_index: int) -> list[float]:
    """Return circuit powers at even steps of arc length along a curve, up to its tail.

    The length is that of the curve as drawn in a unit square. Each policy's points are shifted by another
    part of a step, so that all show where curves coincide.
    """
    rates = np.array([row.spectral_efficiency for row in curve])
    heights = rates[rates >= _TAIL_SHARE * rates[0]]
    if rates[0]:
        heights = heights / rates[0]
    segment_lengths = np.hypot(1 / len(curve), np.diff(heights))
    arc_lengths = np.append(0, segment_lengths.cumsum())
    shift = (policy_index + 0.5) / len(POLICIES)
    wanted_lengths = (np.arange(POINTS_PER_CURVE) + shift) / POINTS_PER_CURVE * arc_lengths[-1]
    nearest = np.abs(arc_lengths - wanted_lengths[:, None]).argmin(axis=1)
    return [curve[index].value for index in np.unique(nearest)]
