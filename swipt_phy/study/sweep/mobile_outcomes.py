"""What each mobile gets on a draw: whether it is in outage, and its rate, SNR, RF input and harvest.

A mobile is in outage if it is not powered, or if its role has data and no stream serves it.
Rates and harvests are means over the whole slot. The RF input is that while the mobile harvests.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from swipt_phy import control
from swipt_phy.base.arrays import Bools, Floats
from swipt_phy.base.units import from_db
from swipt_phy.plan.planning import Plan

if TYPE_CHECKING:
    from swipt_phy.link.results import RunResult
    from swipt_phy.link.verdict import Verdict

# By column, a value for each draw and mobile, (n_draws, n_mobiles); of one plan, (n_mobiles,).
MobileColumns = dict[str, npt.NDArray[Any]]


def batch_outage(outcome: control.Allocations) -> Bools:
    """Return the mobiles in outage, on the paper's kind of link, where all have data."""
    return np.asarray(~outcome.active | (_sum_by_owner(outcome, outcome.served) == 0))


def batch_columns(
    problem: control.Problem, outcome: control.Allocations, harvesting_share: Floats
) -> MobileColumns:
    """Return the predictions for draws that were planned together."""
    rates = _stream_rates(problem.coding, outcome.served, outcome.snr, problem.snr_threshold)
    data_share = np.reshape(outcome.time_share, (-1, 1))
    return {
        "outage": batch_outage(outcome),
        "spectral_efficiency": data_share * _sum_by_owner(outcome, rates) / outcome.snr.shape[1],
        "snr_db": _mean_db(_sum_by_owner(outcome, outcome.snr), _sum_by_owner(outcome, outcome.snr > 0)),
        "rf_input_w": outcome.rf_input_w,
        "harvest_w": np.reshape(harvesting_share, (-1, 1)) * outcome.harvest_w,
    }


def plan_outage(plan: Plan) -> Bools:
    return _outage(plan, plan.prediction.active, plan.prediction.served)


def plan_columns(plan: Plan, harvesting_share: float) -> MobileColumns:
    prediction = plan.prediction
    rates = _stream_rates(
        plan.scenario.coding, prediction.served, prediction.effective_snrs, prediction.thresholds
    )
    return {
        "outage": plan_outage(plan),
        "spectral_efficiency": _spectral_efficiencies(plan, rates),
        "snr_db": _snrs_db(plan, prediction.snrs),
        "rf_input_w": prediction.rf_input_w,
        "harvest_w": harvesting_share * prediction.harvest_w,
    }


def run_columns(plan: Plan, verdict: Verdict, result: RunResult, harvesting_share: float) -> MobileColumns:
    """Return what was measured. A stream serves its owner if it earns a rate at its measured SNR."""
    from swipt_phy.link.summary import measured_rate  # late, since it imports the chain

    mobiles = result.mobiles
    is_powered = np.array([mobile.powered for mobile in mobiles])
    rates = np.zeros(len(result.subchannels))
    snrs = np.zeros(len(result.subchannels))
    for stream, check in verdict.streams.items():
        if is_powered[plan.design.owners[stream]]:
            rates[stream] = measured_rate(plan, stream, check)
        if check.measured_snr_db is not None:
            snrs[stream] = from_db(check.measured_snr_db)
    return {
        "measured_outage": _outage(plan, is_powered, rates > 0),
        "measured_spectral_efficiency": _spectral_efficiencies(plan, rates),
        "measured_snr_db": _snrs_db(plan, snrs),
        "measured_rf_input_w": np.array([mobile.rf_input_w for mobile in mobiles]),
        "measured_harvest_w": harvesting_share * np.array([mobile.measured_harvest_w for mobile in mobiles]),
    }


def _sum_by_owner(outcome: control.Allocations, by_stream: Floats | Bools) -> Floats:
    """Either each mobile has one sub-channel, or one has all. (n_draws, K) -> (n_draws, n_mobiles)."""
    values = np.asarray(by_stream, np.float64)
    if values.shape == outcome.active.shape:
        return values
    totals: Floats = np.einsum("ij->i", values)
    return totals[:, None]


def _outage(plan: Plan, is_powered: Bools, is_stream_served: Bools) -> Bools:
    is_served = plan.design.per_mobile(is_stream_served.astype(np.float64)) > 0
    return np.asarray(~is_powered | (plan.problem.has_data & ~is_served))


def _stream_rates(coding: str, is_served: Bools, snrs: Floats, thresholds: Floats | float) -> Floats:
    """Return log₂(1 + SNR) of each stream that is served; at a fixed rate, log₂(1 + θ)."""
    earning_snrs = thresholds if coding == "fixed" else snrs
    return np.asarray(np.log1p(np.where(is_served, earning_snrs, 0.0)) / math.log(2))


def _spectral_efficiencies(plan: Plan, stream_rates: Floats) -> Floats:
    """Return each mobile's part of the sum rate over the slot and over the count of sub-channels."""
    return plan.design.data_share * plan.design.per_mobile(stream_rates) / plan.scenario.channel.subchannels


def _snrs_db(plan: Plan, stream_snrs: Floats) -> Floats:
    n_arriving = plan.design.per_mobile((stream_snrs > 0).astype(np.float64))
    return _mean_db(plan.design.per_mobile(stream_snrs), n_arriving)


def _mean_db(snr_sums: Floats, n_streams: Floats) -> Floats:
    """Return the mean linear SNR in dB; NaN where no stream arrives."""
    means = np.divide(snr_sums, n_streams, out=np.full(snr_sums.shape, np.nan), where=n_streams > 0)
    return np.asarray(10 * np.log10(means))
