"""A stream's received signal. Its power shows a loss even where distortion sets the SINR."""

import math
from dataclasses import dataclass
from statistics import NormalDist

from swipt_phy.base.units import from_db, to_db
from swipt_phy.link.checks.observation import Observation
from swipt_phy.plan.planning import Plan

# Even ideal hardware is not held more finely than this.
_MIN_MODEL_ERROR_DB = 0.01
# A loss of the resolution's size is missed once in a thousand runs.
_DETECTION_SIGMAS = NormalDist().inv_cdf(1 - 1e-3)


@dataclass(frozen=True, kw_only=True)
class SignalCheck:
    """The magnitude of a stream's measured gain, over the planned one.

    Fitted to n known symbols, that gain has a complex Gaussian error of variance 1 / (n SNR), or
    σ² = 1 / (2 n SNR) in each rail. The magnitude errs by no more than the error's own, which is Rayleigh
    and exceeds z σ with the chance exp(−z² / 2). So z = √(−2 ln α) holds at any SNR, and the check is

        lowest − z σ ≤ measured ≤ highest + z σ.
    """

    measured: float
    lowest: float  # that the model's error allows
    highest: float
    deviation: float  # σ
    sigmas: float  # z

    @classmethod
    def of(cls, plan: Plan, observed: Observation, k: int, sent_share: float) -> "SignalCheck":
        """Check stream k, whose mobile sent `sent_share` of its planned power."""
        reception = plan.prediction.reception
        design = plan.design
        tally = observed.data.streams[k]
        signal_w = sent_share * float(reception.signal_w[k].mean())
        split = 1.0 if design.is_uplink else design.splits[design.owners[k]]
        subcarrier_w = signal_w * split * reception.n_bins / observed.transmitter.layout.width
        snr = signal_w / reception.mean_noise_w[k]
        amplitude_error = from_db(max(plan.prediction.link.snr_error_db[0], _MIN_MODEL_ERROR_DB) / 2)
        return cls(
            measured=tally.amplitude / math.sqrt(subcarrier_w),
            # A ratio of powers is applied to an amplitude, which allows for twice the mean loss.
            lowest=1 / (amplitude_error * (1 + reception.estimation_error_share(k))),
            highest=amplitude_error,
            deviation=1 / math.sqrt(2 * snr * tally.meter.n_symbols),
            sigmas=math.sqrt(-2 * math.log(observed.miss_chance)),
        )

    @property
    def fault(self) -> str | None:
        lower_limit = self.lowest - self.sigmas * self.deviation
        upper_limit = self.highest + self.sigmas * self.deviation
        if lower_limit <= self.measured <= upper_limit:
            return None
        gap_db = _amplitude_db(self.measured)
        word = "stronger" if gap_db > 0 else "weaker"
        tolerance_db = abs(_amplitude_db(upper_limit if gap_db > 0 else lower_limit))
        return f"the signal is {abs(gap_db):.2f} dB {word} than planned (tolerance {tolerance_db:.2f} dB)"

    @property
    def resolution_db(self) -> float:
        """The least loss that fails, even if the model's error and the noise both work against it.

        A signal that was `highest` before an amplitude loss g is measured below the lower limit, but for one
        run in a thousand, if g · highest ≤ lowest − (z + 3.09) σ.
        """
        loss = (self.lowest - (self.sigmas + _DETECTION_SIGMAS) * self.deviation) / self.highest
        return -_amplitude_db(loss) if loss > 0 else math.inf


def _amplitude_db(ratio: float) -> float:
    return 2 * to_db(ratio)
