"""A rectifier that is matched at every power, in closed form.

The model of Yoo and Chang as McSpadden, Fan and Chang extended it (IEEE Trans. MTT 46(12), 1998, eqs. 3-10).
The diode has the series resistance R_s, the built-in voltage V_bi and, unbiased, the capacitance C_j0. For
the DC output V across the load R_L, with q = 1 + V_bi / V, it conducts for the half angle θ:

    tan θ − θ = π R_s / (R_L q)          C_j = C_j0 / √(1 + V / V_bi)
    A = R_L / (π R_s) q² (θ (1 + 1 / (2 cos² θ)) − 1.5 tan θ)        lost in R_s while it conducts
    B = R_s R_L C_j² ω² / (2π) q ((π − θ) / cos² θ + tan θ)          lost in R_s while it does not
    efficiency = 1 / (1 + A + B + V_bi / V)

It assumes a steady tone and lossless harmonics.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.base.errors import InputError
from swipt_phy.rf.rectenna import Rectenna

# B takes the whole RF voltage to lie across C_j, which overstates that loss by the square of ω R_s C_j.
_MAX_OMEGA_RC = 0.5
# Below this tan θ − θ, the terms of A cancel in rounding, and the limit of small angles is used.
_SMALL_ANGLE_EXCESS = 3e-7
_NEWTON_STEPS = 12
# The model gives the input for an output. It is inverted by a table, from this voltage up to breakdown.
_TABLE_MIN_OUTPUT_V = 1e-18
_TABLE_POINTS = 4000


@dataclass(frozen=True, kw_only=True)
class Matched(Rectenna):
    """The closed form above. Breakdown holds V at half the breakdown voltage."""

    carrier_hz: float
    series_resistance_ohm: float
    junction_capacitance_f: float
    built_in_v: float
    breakdown_v: float
    load_ohm: float

    def __post_init__(self) -> None:
        rc_s = self.series_resistance_ohm * self.junction_capacitance_f
        if 2 * math.pi * self.carrier_hz * rc_s > _MAX_OMEGA_RC:
            raise InputError(
                f"rectenna.junction_capacitance_f: with this series_resistance_ohm the matched model holds "
                f"up to a carrier of {_MAX_OMEGA_RC / (2 * math.pi * rc_s):.3g} Hz, "
                f"not at {self.carrier_hz:.3g} Hz"
            )

    def efficiency_at(self, output_v: Floats) -> Floats:
        """Return the RF-to-DC efficiency with which each DC voltage is made.

        With t = tan θ and the excess e = tan θ − θ, and since C_j² q = C_j0² V_bi / V, the losses are

            A = q (θ t² / 2e − 1.5)
            B = R_s R_L (ω C_j0)² / (2π) (V_bi / V) ((π − θ) (1 + t²) + t)
        """
        q = 1 + self.built_in_v / output_v
        excess = math.pi * self.series_resistance_ohm / (self.load_ohm * q)
        # A smaller angle is scaled down from the least that is solved: t goes as ∛e there, and A as t².
        solved_excess = np.maximum(excess, _SMALL_ANGLE_EXCESS)
        solved_tangent = _tangent_of_excess(solved_excess)
        angle_ratio = np.cbrt(excess / solved_excess)
        solved_loss = q * (np.arctan(solved_tangent) * solved_tangent**2 / (2 * solved_excess) - 1.5)
        conduction_loss = solved_loss * angle_ratio**2  # A

        tangent = solved_tangent * angle_ratio
        susceptance_s = 2 * math.pi * self.carrier_hz * self.junction_capacitance_f
        loss_scale = self.series_resistance_ohm * self.load_ohm * susceptance_s**2 / (2 * math.pi)
        angle_term = (np.pi - np.arctan(tangent)) * (1 + tangent**2) + tangent
        blocking_loss = loss_scale * self.built_in_v / output_v * angle_term  # B
        return np.asarray(1 / (q + conduction_loss + blocking_loss))

    @functools.cached_property
    def _log_powers(self) -> tuple[Floats, Floats]:
        """The table: ln of the input and of the output power in watts, both rising."""
        output_v = np.geomspace(_TABLE_MIN_OUTPUT_V, self.breakdown_v / 2, _TABLE_POINTS)
        outputs_w = output_v**2 / self.load_ohm
        inputs_w = outputs_w / self.efficiency_at(output_v)
        return np.log(inputs_w), np.log(outputs_w)

    def _outputs_w(self, inputs_w: Floats) -> Floats:
        log_inputs, log_outputs = self._log_powers
        # Below the table the output is zero, and above it that of breakdown.
        with np.errstate(divide="ignore"):
            return np.asarray(np.exp(np.interp(np.log(inputs_w), log_inputs, log_outputs, left=-np.inf)))


def _tangent_of_excess(excess: Floats) -> Floats:
    """Solve t − arctan t = e for t by Newton's method. The left side has the slope 1 / (1 + t⁻²)."""
    tangent = np.cbrt(3 * excess) + excess  # the sum of the limits for small and for large e
    for _ in range(_NEWTON_STEPS):
        tangent -= (tangent - np.arctan(tangent) - excess) * (1 + tangent**-2)
    return tangent
