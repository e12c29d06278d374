"""The power-control problem, and the checks on what is passed with it."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Floats
from swipt_phy.base.errors import InputError
from swipt_phy.control.harvest import HarvestCurve

PerMobile = Any  # one value for all, or an array by mobile
POLICIES = ("paper", "optimal", "equal", "td-ipt", "time-switching")

# With all noise ahead of the splitter the optimum is β → 0, where the receiver would get nothing.
MIN_SPLIT = 1e-6

# Allocations sit exactly on their limits. A plan may pass the budget by FIT_SLACK and is then scaled
# back; ROUNDING, which is larger, lets what it served still count. Both are relative.
FIT_SLACK = 2e-13
ROUNDING = 1e-12
# A user's own allocation meets a threshold, a circuit power or a budget if it misses by no more than this
# share. Numerical solvers stop about so near their limits, on either side.
OWN_TOLERANCE = 1e-4


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Everything but the gains.

    The paper's algorithms take one value for all mobiles, and ignore the fields after `output_scale`.
    """

    users: str  # "single": one mobile on all sub-channels. "multi": one on each, unless the link is shared
    link: str  # the direction of the data
    coding: str  # "variable": a stream earns ln(1 + SNR). "fixed": ln(1 + θ), if it reaches θ
    power_w: float  # p_t, the base station's budget
    circuit_power_w: PerMobile  # p_c, from the harvest, so 0 with a battery
    noise_w: float  # N, per sub-channel
    noise_before_splitter: float  # a, the share of N that is antenna noise
    snr_threshold: PerMobile  # θ, linear
    harvester: HarvestCurve | None = None  # None: the DC output is the RF input
    output_scale: PerMobile = 1.0  # the rectenna's output under the waveform that it gets, over the table's
    weights: PerMobile = 1.0  # of the rates
    has_data: PerMobile = True
    always_on: PerMobile = False  # it must be powered even if it gets no data
    has_battery: PerMobile = False
    battery_w: PerMobile = 0.0  # what it may send from one

    def __post_init__(self) -> None:
        check_choice("users", self.users, ("single", "multi"))
        check_choice("link", self.link, ("downlink", "uplink"))
        check_choice("coding", self.coding, ("variable", "fixed"))
        for name in ("power_w", "circuit_power_w", "noise_w", "noise_before_splitter", "snr_threshold"):
            # An int would make numba compile every kernel a second time.
            given = getattr(self, name)
            value: PerMobile
            if isinstance(given, np.ndarray):
                value = np.asarray(given, np.float64)
                least = value.min()
                most = value.max()
            else:
                value = least = most = float(given)
            if not 0 <= least <= most < math.inf:
                raise InputError(f"{name}: must be finite and not negative, got {value}")
            if least == 0 and name in ("noise_w", "snr_threshold"):
                raise InputError(f"{name}: must be positive")
            object.__setattr__(self, name, value)
        if self.noise_before_splitter > 1:
            raise InputError(f"noise_before_splitter: must be at most 1, got {self.noise_before_splitter}")

    @property
    def must_be_powered(self) -> PerMobile:
        """Whether a plan fails without this mobile. One that has no data is there only to be powered."""
        return np.logical_or(self.always_on, np.logical_not(self.has_data))

    @property
    def threshold_w(self) -> PerMobile:
        """θN: the received power at which an unsplit stream reaches the threshold."""
        return self.snr_threshold * self.noise_w

    @property
    def turn_on_w(self) -> PerMobile:
        """q: the RF input that just powers the circuit; infinity if the rectenna cannot."""
        return self.eased_turn_on_w(0.0)

    def eased_turn_on_w(self, tolerance: float) -> PerMobile:
        """Return q for circuits that need this share less."""
        input_w = self.needed_input_w(self.circuit_power_w * (1 - tolerance))
        return input_w if input_w.ndim else float(input_w)

    def circuit_time(self, time_ratio: float) -> PerMobile:
        """Return how long each circuit runs, over how long the data lasts.

        `time_ratio` is the tones' time over the data's. A mobile that must be powered runs through both.
        """
        times = np.where(self.must_be_powered, 1 + time_ratio, 1.0)
        return times if times.ndim else float(times)

    def eased(self, tolerance: float) -> "Problem":
        """Return the problem whose circuits need this share less."""
        if not tolerance:
            return self
        return replace(self, circuit_power_w=self.circuit_power_w * (1 - tolerance))

    def harvest_w(self, rf_w: Floats) -> Floats:
        """Return the rectenna's DC output for each RF input."""
        tabled_w = rf_w if self.harvester is None else self.harvester.output(rf_w)
        output_w: Floats = self.output_scale * tabled_w
        return output_w

    def needed_input_w(self, dc_w: npt.ArrayLike) -> Floats:
        """Return the least RF input that yields each DC power; infinity if none does."""
        tabled_w = np.asarray(np.divide(dc_w, self.output_scale), np.float64)
        return tabled_w if self.harvester is None else self.harvester.needed_input(tabled_w)

    def surplus_w(self, rf_w: Floats) -> Floats:
        """Return what each mobile can send: its harvest less its circuit power, or its battery's power."""
        spare_w: Floats = np.maximum(self.harvest_w(rf_w) - self.circuit_power_w, 0)
        return np.where(np.asarray(self.has_battery), np.asarray(self.battery_w), spare_w)

    def per_mobile(self, powers_w: Floats) -> Floats:
        """Sum over each mobile's sub-channels. (n_draws, K) -> (n_draws, n_mobiles)."""
        return powers_w.sum(axis=1, keepdims=True) if self.users == "single" else powers_w


def check_choice(name: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(f"{name}: must be one of {', '.join(choices)}, got {value!r}")


def checked_gains(
    problem: Problem, downlink_gains: npt.ArrayLike, uplink_gains: npt.ArrayLike | None
) -> tuple[Floats, Floats]:
    """Return both as (n_draws, K) arrays. With downlink data the second is zero."""
    downlink = non_negative("downlink_gains", downlink_gains)
    if downlink.ndim != 2 or downlink.shape[1] == 0:
        raise InputError(f"downlink_gains: must have shape (draws, sub-channels), got {downlink.shape}")
    if problem.link == "downlink":
        return downlink, np.zeros_like(downlink)
    if uplink_gains is None:
        raise InputError("uplink_gains: are needed for an uplink")
    uplink = non_negative("uplink_gains", uplink_gains)
    if uplink.shape != downlink.shape:
        raise InputError(f"uplink_gains: must have shape {downlink.shape}, got {uplink.shape}")
    return downlink, uplink


def non_negative(name: str, values: npt.ArrayLike | None) -> Floats:
    """Return a float64 copy of `values`, which must be real, finite and not negative."""
    try:
        given = np.asarray(values)
        array = np.array(given.real if np.iscomplexobj(given) else given, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name}: must be an array of real numbers") from None
    if np.iscomplexobj(given) and given.imag.any():
        raise InputError(f"{name}: must be real; for complex amplitudes x, give abs(x) ** 2")
    if not ((array >= 0) & (array < np.inf)).all():
        raise InputError(f"{name}: must be finite and not negative")
    # Dividing by minus zero would turn an infinite cost into minus infinity.
    return np.abs(array, out=array)


def over_gain(received_w: npt.ArrayLike, gains: Floats) -> Floats:
    """Return `received_w / gains`, the power to send so that it arrives; infinity through a gain of zero."""
    with np.errstate(all="ignore"):
        return np.where(gains > 0, np.asarray(received_w, dtype=np.float64) / gains, np.inf)
