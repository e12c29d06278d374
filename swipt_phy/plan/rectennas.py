"""Planning for rectennas whose output depends on the design.

A planner knows a rectenna as a table for one waveform, times a scale for each mobile. Where its design brings
another waveform, the refinement loop corrects the scales, and plans again.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.plan.design import Design
from swipt_phy.plan.harvests import output_scales
from swipt_phy.plan.link_model import LinkModel
from swipt_phy.plan.prediction import Prediction, predict
from swipt_phy.plan.refinement import Round, refine

_CLOSE_ENOUGH = 1.005  # a rectenna's output, over what the planner assumed
_MARGIN_EXPONENT = 0.2  # a harvest is predicted more closely than an SINR, so it gets less margin
_FREE_ROUNDS = 2  # after these, what is assumed can only fall, since two designs may disappoint in turn


@dataclass(frozen=True)
class _RectennaRound(Round):
    number: int
    assumed: Floats  # the scales that the planner was given
    actual: Floats  # those under its design
    is_close: bool  # the planner assumed little less than is there


def planned(link: LinkModel, plan: Callable[[LinkModel], Design]) -> Prediction:
    """Return the best of the planner's designs, as predicted with what the rectennas really give."""

    if link.problem.harvester is None:  # there is no table that a waveform could be off
        return predict(link, plan(link))

    def planned_for(assuming: LinkModel, number: int) -> _RectennaRound:
        design = plan(assuming)
        hoped = predict(assuming, design)
        assumed = assuming.problem.output_scale * np.ones(design.n_mobiles)
        actual = output_scales(hoped)
        if actual is None:
            # The table is of this very waveform.
            actual = np.ones(design.n_mobiles)
        is_exact = (actual == assumed).all()
        prediction = hoped if is_exact else predict(_scaled(link, actual), design)
        # If no mobile is on, any might be with what its rectenna really gives.
        matters = hoped.active | ~hoped.active.any()
        is_confirmed = bool((actual >= assumed)[hoped.active].all())
        is_close = bool((actual < _CLOSE_ENOUGH * assumed)[matters].all())
        merit = (*prediction.merit, is_confirmed)
        return _RectennaRound(prediction, merit, is_confirmed, number, assumed, actual, is_close)

    def next_round(last: _RectennaRound, margin: float) -> _RectennaRound | None:
        is_late = last.number >= _FREE_ROUNDS
        if last.is_confirmed and (last.is_close or is_late):
            return None
        assumed = last.actual / margin**_MARGIN_EXPONENT
        if is_late:
            assumed = np.minimum(assumed, last.assumed)
        return planned_for(_scaled(link, assumed), last.number + 1)

    return refine(next_round, planned_for(link, 0)).prediction


def _scaled(link: LinkModel, scales: Floats) -> LinkModel:
    return replace(link, problem=replace(link.problem, output_scale=scales))
