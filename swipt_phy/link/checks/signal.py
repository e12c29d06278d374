"""A stream's received signal. Its power shows a loss even where distortion sets the SINR."""

import math
from dataclasses import dataclass
from statistics import NormalDist

from swipt_phy.base.units import from_db, to_db
from swipt_phy.link.checks.observation import Observation
from swipt_phy.plan.planning import Plan

# Even ideal parts are not held more finely than this.
_LEAST_ERROR_DB = 0.01
# A loss of the resolution's size is missed once in a thousand runs.
_SURE_SIGMAS = NormalDist().inv_cdf(1 - 1e-3)


@dataclass(frozen=True, kw_only=True)
class SignalCheck:
    """Amplitudes are over the planned one."""

    measured: float
    least: float  # that the model's error allows
    most: float
    deviation: float  # of the measurement
    sigmas: float

    @classmethod
    def of(cls, plan: Plan, seen: Observation, k: int, share: float) -> "SignalCheck":
        """The mobile sent `share` of its planned power."""
        reception, design, tally = plan.prediction.reception, plan.design, seen.data.streams[k]
        signal_w = share * float(reception.signal_w[k].mean())
        split = 1.0 if design.is_uplink else design.splits[design.owners[k]]
        planned_w = signal_w * split * reception.bins / seen.transmitter.layout.width
        snr, sigmas = signal_w / reception.mean_noise_w[k], math.sqrt(-2 * math.log(seen.miss_chance))
        error = from_db(max(plan.prediction.link.snr_error_db[0], _LEAST_ERROR_DB) / 2)
        return cls(
            measured=tally.amplitude / math.sqrt(planned_w),
            least=1 / (error * (1 + reception.blur(k))),  # in amplitude, so twice its mean is allowed
            most=error,
            deviation=1 / math.sqrt(2 * snr * tally.meter.n_symbols),
            sigmas=sigmas,  # of a Rayleigh error, which bounds an amplitude's at any SNR
        )

    @property
    def fault(self) -> str | None:
        reach, gap_db = self.sigmas * self.deviation, 2 * to_db(self.measured)
        low, high = self.least - reach, self.most + reach
        if low <= self.measured <= high:
            return None
        word, limit = ("stronger", high) if gap_db > 0 else ("weaker", low)
        tolerance_db = abs(2 * to_db(limit))
        return f"the signal is {abs(gap_db):.2f} dB {word} than planned (tolerance {tolerance_db:.2f} dB)"

    @property
    def resolution_db(self) -> float:
        """The least loss that fails, even if the model's error and the noise both work against it."""
        caught = (self.least - (self.sigmas + _SURE_SIGMAS) * self.deviation) / self.most
        return -2 * to_db(caught) if caught > 0 else math.inf
