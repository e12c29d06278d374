"""A link with hardware impairments near one design, in the form that the general planner solves.

With the data powers d and the tones' total power X, stream k has

    SINR_k = g_k d_k / (n_k + l_k / β + Σ_j C[k, j] d_j + e_k X).

The slopes C and e are finite differences of the full prediction: each stream in turn gets a little more
power, a *probe*, and then the tones do. n is what remains, so the model is exact at the design itself.
"""

from dataclasses import replace

import numpy as np

from swipt_phy.base.arrays import Bools, Floats
from swipt_phy.control import sharing
from swipt_phy.plan.costs.link import ImpairedLink
from swipt_phy.plan.prediction import Prediction
from swipt_phy.plan.reception import Reception, effective

_PROBE_SHARE = 1e-4  # of the data's power, or of the tones'


def linearised(link: ImpairedLink, prediction: Prediction, must_be_raised: Bools) -> sharing.SharedLink:
    """Return the model in which every mobile may own every stream; the caller masks `gains`.

    At a fixed rate, the streams that `must_be_raised` reach the threshold θ in the model only when the pilot
    receiver also finds them. It needs a ratio ρ of the signal S to the noise N plus the neighbours'
    sidelobes I. Both limits hold if S ≥ max(θ, ρ) N + ρ I, which is an SINR limit of the same linear form.
    """
    design = prediction.design
    reception = prediction.reception
    powers_w = design.powers_w
    n_streams = powers_w.size
    # Without any data, each probe is a stream alone, and any power will do.
    probe_w = _PROBE_SHARE * float(powers_w.sum() or link.problem.power_w or 1.0)
    probed = link.probed(design, prediction.arrival, reception, powers_w + probe_w * np.eye(n_streams))

    # Under its own probe, even a stream that is off has a signal.
    own = (np.arange(n_streams), np.arange(n_streams))
    sinrs = effective(probed.signal_w[own] / probed.noise_w[own])
    signals_w = sinrs * probed.mean_noise_w[own]
    sidelobe_weights = np.zeros(n_streams)
    if must_be_raised.any():
        searched_w = probed.mean_noise_w[own] + np.asarray(probed.sidelobes_w)[own]
        margins = np.asarray(probed.acquisition_margins)[own]
        is_raised = must_be_raised & (margins > 0)
        search_ratios = np.divide(signals_w / searched_w, margins, out=np.zeros(n_streams), where=is_raised)
        needed_ratios = np.maximum(prediction.thresholds, search_ratios)
        signals_w = signals_w * prediction.thresholds / needed_ratios
        sidelobe_weights = search_ratios / needed_ratios

    def disturbance_w(of: Reception) -> Floats:
        return np.asarray(of.mean_noise_w + sidelobe_weights * of.sidelobes_w)

    # The solver takes no negative slopes, as where more power spreads the distortion more widely.
    total_w = disturbance_w(reception)
    coupling = np.maximum(disturbance_w(probed) - total_w, 0).T / probe_w
    leak = np.zeros(n_streams)
    tones_w = design.tones_w.sum()
    if link.leaks and tones_w:
        louder = link.arrival(replace(design, tones_w=design.tones_w * (1 + _PROBE_SHARE)))
        under_louder_w = disturbance_w(link.probed(design, louder, reception, powers_w))
        leak = np.maximum(under_louder_w - total_w, 0) / (_PROBE_SHARE * tones_w)

    # The slopes that are left may then explain more than all the impairments add, so they shrink to fit.
    processing_noise_w = reception.processing_noise_w.mean(axis=-1)
    added_w = np.maximum(total_w - reception.thermal_w.mean(axis=-1), 0)
    explained_w = coupling @ powers_w + leak * tones_w
    shrink = np.divide(added_w, explained_w, out=np.ones(n_streams), where=explained_w > added_w)
    noise_w = total_w - processing_noise_w - shrink * explained_w

    assert prediction.arrival.gains is not None
    return sharing.SharedLink(
        gains=np.tile(signals_w / (powers_w + probe_w), (design.n_mobiles, 1)),
        noise_w=np.maximum(noise_w, reception.antenna_noise_w.mean(axis=-1)),
        processing_noise_w=processing_noise_w * design.stream_splits,
        rf_gains=prediction.arrival.gains * link.input_derating[:, None],
        coupling=shrink[:, None] * coupling,
        leak=shrink * leak if link.leaks and tones_w else None,
        is_time_switched=design.time_ratio > 0,
    )
