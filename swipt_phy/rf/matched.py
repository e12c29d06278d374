"""A rectifier that is matched at every power, in closed form.

The model of Yoo and Chang as McSpadden, Fan and Chang extended it (IEEE Trans. MTT 46(12), 1998, eqs. 3-10).
For the DC output V, with q = 1 + V_bi / V, the diode conducts for the half angle θ:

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
_MOST_OMEGA_RC = 0.5
# Below this tan θ − θ, A's terms cancel, and its leading power takes over.
_LEAST_EXCESS = 3e-7
_NEWTON_STEPS = 12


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
        if 2 * math.pi * self.carrier_hz * rc_s > _MOST_OMEGA_RC:
            raise InputError(
                f"rectenna.junction_capacitance_f: with this series_resistance_ohm the matched model holds "
                f"up to a carrier of {_MOST_OMEGA_RC / (2 * math.pi * rc_s):.3g} Hz, "
                f"not at {self.carrier_hz:.3g} Hz"
            )

    def efficiency_at(self, output_v: Floats) -> Floats:
        """Return the RF-to-DC efficiency with which each DC voltage is made."""
        q = 1 + self.built_in_v / output_v
        wanted = math.pi * self.series_resistance_ohm / (self.load_ohm * q)
        excess = np.maximum(wanted, _LEAST_EXCESS)
        tangent = np.cbrt(3 * excess) + excess
        for _ in range(_NEWTON_STEPS):
            tangent -= (tangent - np.arctan(tangent) - excess) * (1 + tangent**-2)
        shrink = np.cbrt(wanted / excess)
        conducting = q * (np.arctan(tangent) * tangent**2 / (2 * excess) - 1.5) * shrink**2
        tangent *= shrink
        angle = np.arctan(tangent)
        susceptance = 2 * math.pi * self.carrier_hz * self.junction_capacitance_f
        charging = self.series_resistance_ohm * self.load_ohm * susceptance**2 / (2 * math.pi)
        blocking = charging * self.built_in_v / output_v * ((np.pi - angle) * (1 + tangent**2) + tangent)
        return np.asarray(1 / (q + conducting + blocking))

    @functools.cached_property
    def _levels(self) -> tuple[Floats, Floats]:
        """Return the logarithms of input and output power, from attovolts up to breakdown."""
        output_v = np.geomspace(1e-18, self.breakdown_v / 2, 4000)
        outputs_w = output_v**2 / self.load_ohm
        return np.log(outputs_w / self.efficiency_at(output_v)), np.log(outputs_w)

    def _outputs_w(self, inputs_w: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(np.exp(np.interp(np.log(inputs_w), *self._levels, left=-np.inf)))
