"""The power budget at each detector: a stream's signal, its noise, and what hardware impairments add."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from swipt_phy.base.arrays import Bools, Floats
from swipt_phy.base.notices import Notice
from swipt_phy.base.units import from_db
from swipt_phy.plan.impairment_names import ADC, DAC, INTERFERENCE, PILOT_ESTIMATES


@dataclass(frozen=True, kw_only=True)
class Reception:
    """The terms of SINR = signal_w / (antenna_noise_w + processing_noise_w + Σ added_w).

    Powers are referred to the splitter's input. They are (..., n_streams, n_data_subcarriers), with a last
    axis of 1 where the subcarriers are alike. Leading axes hold a planner's trial powers. The defaults are
    those of ideal hardware.
    """

    signal_w: Floats
    antenna_noise_w: Floats  # noise from ahead of the splitter, or from the array
    processing_noise_w: Floats  # noise from behind the splitter, divided by the split ratio
    added_w: dict[str, Floats] = field(default_factory=dict)  # by source: an impairment, or INTERFERENCE
    n_bins: int = 1  # that a sub-channel has, if powers are per bin; 1 if they are per sub-channel
    sent_w: float = 0.0  # of downlink data, as it leaves the array

    # The rest is (..., n_streams).
    # By impairment: its power gain on the signal, and its change of the interference in W. Slow, so deferred.
    effects: Callable[[], tuple[dict[str, Floats], dict[str, Floats]]] = lambda: ({}, {})
    # For each source of impulsive noise: its power's relative variance between symbols, and its mean power.
    impulsive_noises: tuple[tuple[Floats, Floats], ...] = ()
    impulsive_sources: tuple[str, ...] = ()  # the names of those sources; the last ones may have none
    estimate_errors: Floats | float = 0.0  # of the pilot receiver's channel, over the other noise
    removable_w: Floats | float = 0.0  # others' IQ images, which that receiver may take for its own
    sidelobes_w: Floats | float = 0.0  # of other sub-channels, which disturb only the search for a frame
    acquisition_margins: Floats | float = math.inf  # the SNR of that search, over the SNR that it needs
    fails_acquisition: Bools | np.bool_ = np.False_  # its receiver is on, but that margin is below 1
    # The factor by which its receiver's signal must rise to dither an ADC whose step the tones' leak sets.
    dither_shortfalls: Floats | float = 0.0
    # Why a closed form may not hold, and on which streams.
    validity_warnings: tuple[tuple[Notice, Bools], ...] = ()
    with_estimates: Callable[["Reception"], "Reception"] | None = None  # adds `pilot_losses` to a trial

    @functools.cached_property
    def thermal_w(self) -> Floats:
        return self.antenna_noise_w + self.processing_noise_w

    @functools.cached_property
    def noise_w(self) -> Floats:
        """Thermal noise, interference and distortion together."""
        return sum(self.added_w.values(), self.thermal_w)

    @functools.cached_property
    def mean_noise_w(self) -> Floats:
        """The mean of `noise_w` over each stream's subcarriers."""
        return np.asarray(self.noise_w.mean(axis=-1))

    def margins(self, thresholds: Floats) -> Floats:
        """Return the factor by which each stream's signal could fall, and still be found and decoded."""
        return np.minimum(effective(self.signal_w / self.noise_w) / thresholds, self.acquisition_margins)

    def noise_share(self, *sources: str) -> Floats:
        """Return the share of each stream's noise that these sources add."""
        added_w = sum(self.added_w[source].mean(axis=-1) for source in sources if source in self.added_w)
        return added_w / self.mean_noise_w

    @np.errstate(all="ignore")
    def losses_db(self) -> dict[str, Floats]:
        """Divide the loss of SINR against ideal hardware among the impairments.

        Impairment i has the power gain g_i on the signal, and adds D_i to the noise. With N the thermal
        noise plus the interference that ideal hardware would have too, and D = Σ D_i,

            loss_i = −10 log10 g_i + (D_i / D) 10 log10(1 + D / N).
        """
        signal_gains, interference_changes_w = self.effects()
        added_w = {source: power_w.mean(axis=-1) for source, power_w in self.added_w.items()}
        interference_w = added_w.pop(INTERFERENCE, 0.0)
        ideal_noise_w = self.thermal_w.mean(axis=-1) + interference_w - sum(interference_changes_w.values())
        for source, change_w in interference_changes_w.items():
            added_w[source] = added_w.get(source, 0.0) + change_w
        total_added_w = sum(added_w.values())

        # The ADC's gain scales noise and signal alike.
        losses_db = {source: -10 * np.log10(gain) for source, gain in signal_gains.items() if source != ADC}
        noise_rise_db = 10 * np.log1p(total_added_w / ideal_noise_w) / math.log(10)
        for source, power_w in added_w.items():
            share_db = np.where(total_added_w != 0, noise_rise_db * power_w / total_added_w, 0.0)
            losses_db[source] = losses_db.get(source, 0.0) + share_db
        return losses_db

    @functools.cached_property
    def unclipped(self) -> "Reception | None":
        """The budget of the symbols that no converter clips; None if clipping is too rare to count."""
        converters = [i for i, source in enumerate(self.impulsive_sources) if source in (DAC, ADC)]
        if not converters:
            return None
        clipping_w = np.sum([self.impulsive_noises[i][1] for i in converters], axis=0)
        return replace(
            self,
            added_w=self.added_w | {"clipping": -clipping_w[:, None]},
            impulsive_noises=tuple(
                burst for i, burst in enumerate(self.impulsive_noises) if i not in converters
            ),
            impulsive_sources=(),
        )

    def estimation_error_share(self, stream: int) -> float:
        """Return the power of the pilot receiver's estimation errors, over the signal's.

        The errors also weaken the equalised signal by about this share, which `signal_w` leaves out.
        """
        if PILOT_ESTIMATES not in self.added_w:
            return 0.0
        return float(self.added_w[PILOT_ESTIMATES][stream].mean() / self.signal_w[stream].mean())

    def clip_chances(self, converter: str, rise_db: float) -> Floats:
        """Return the chance that a sample clips on a Gaussian rail that is `rise_db` stronger than planned.

        A limiter at ±A has Bussgang's amplitude gain α = erf(A / (σ √2)). So a rail whose RMS is r σ clips
        with the chance erfc(erfinv(α) / r).
        """
        signal_gains, _ = self.effects()
        bussgang_gains = np.sqrt(signal_gains.get(converter, np.ones(len(self.signal_w))))
        limits = scipy.special.erfinv(np.minimum(bussgang_gains, 1))
        amplitude_rise = from_db(rise_db / 2)
        return np.asarray(scipy.special.erfc(limits / amplitude_rise))

    def noise_rise(self, stream: int, n_symbols: float, sigmas: float) -> float:
        """Return the factor by which impulsive noise can lift the mean noise of n OFDM symbols.

        Source i has the share w_i of the noise, and the relative variance v_i between symbols. Its mean over
        n symbols is taken as log-normal, with s_i² = ln(1 + v_i / n). At z = `sigmas` it is higher by the
        share r_i = exp(z s_i − s_i² / 2) − 1. Sources are independent, so the factor is 1 + √Σ (w_i r_i)².
        """
        rises = []
        for variances, powers_w in self.impulsive_noises:
            log_deviation = math.sqrt(math.log1p(variances[stream] / n_symbols))
            share = powers_w[stream] / self.mean_noise_w[stream]
            rises.append(share * max(math.expm1(sigmas * log_deviation - log_deviation**2 / 2), 0.0))
        return 1 + math.hypot(*rises)


def effective(snrs: Floats) -> Floats:
    """Return the flat SNR with the capacity of those on the last axis: exp(mean ln(1 + SNR)) − 1."""
    return snrs[..., 0] if snrs.shape[-1] == 1 else np.expm1(np.log1p(snrs).mean(axis=-1))
