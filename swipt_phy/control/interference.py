"""A link on which the noise grows with the power sent, as it does with real parts.

With d the data's powers, stream k has SINR = g_k d_k / (n_k + l_k / β + Σ_j C_kj d_j), and β is the largest
split that powers its mobile. `sum_rate` plans a variable rate on it, and `admission` a fixed one.
"""

from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Bools, Floats
from swipt_phy.control.problem import Problem, inverted
from swipt_phy.control.water_filling import on_strongest


@dataclass(frozen=True, kw_only=True)
class Interference:
    """One draw. Arrays are by sub-channel."""

    gains: Floats  # g
    noise_w: Floats  # n
    late_noise_w: Floats  # l, from behind the splitter
    coupling: Floats  # C
    rf_gains: Floats  # from the base station's power to the mobile's combiner


@dataclass(frozen=True, kw_only=True)
class Powers:
    data_w: Floats
    tones_w: Floats


def charging_w(problem: Problem, link: Interference, is_served: Bools) -> Floats:
    """Return the tones of a `td-ipt` downlink, which just power the mobiles that get data."""
    costs_w = inverted(problem.turn_on_w, link.rf_gains)
    if problem.users == "single":
        return on_strongest(link.rf_gains[None], costs_w.min() if is_served.any() else 0.0).ravel()
    return np.where(is_served, costs_w, 0.0)
