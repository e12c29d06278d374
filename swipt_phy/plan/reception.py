"""The account at each detector: a stream's signal, its noise, and what real parts add to that."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from swipt_phy.base.arrays import Bools, Floats
from swipt_phy.base.units import from_db

INTERFERENCE = "other streams"  # on the same sub-channel


@dataclass(frozen=True, kw_only=True)
class Reception:
    """Powers over the split ratio, (..., n_streams, n_data_subcarriers or 1 where they are alike).

    Leading axes hold a planner's probes. The defaults are those of ideal parts.
    """

    signal_w: Floats
    early_w: Floats  # noise from ahead of the splitter, or from the array
    late_w: Floats  # noise from behind it
    added_w: dict[str, Floats] = field(default_factory=dict)  # by part
    bins: int = 1  # a sub-channel holds this many times each power
    sent_w: float = 0.0  # of downlink data, as it leaves the array
    # The rest is by stream. What each part leaves of the signal's power, and how much it changes the
    # interference; worked out only if asked for:
    effects: Callable[[], tuple[dict[str, Floats], dict[str, Floats]]] = lambda: ({}, {})
    # Each part that is not Gaussian: its power's relative variance between symbols, and its power.
    scatters: tuple[tuple[Floats, Floats], ...] = ()
    scatter_parts: tuple[str, ...] = ()  # the names of the first of them
    estimate_errors: Floats | float = 0.0  # of the pilot receiver's channel, over the other noise
    removable_w: Floats | float = 0.0  # others' IQ images, which that receiver may take for its own
    sidelobes_w: Floats | float = 0.0  # of other sub-channels, which disturb only the search for a frame
    acquisition_margins: Floats | float = math.inf  # what that search has, over what it needs
    is_faint: Bools | np.bool_ = np.False_  # heard, but with a margin below 1
    doubts: tuple[tuple[str, Bools], ...] = ()  # where a closed form does not hold
    with_estimates: Callable[["Reception"], "Reception"] | None = None  # adds `pilot_losses` to a probe

    @functools.cached_property
    def thermal_w(self) -> Floats:
        return self.early_w + self.late_w

    @functools.cached_property
    def noise_w(self) -> Floats:
        return sum(self.added_w.values(), self.thermal_w)

    @functools.cached_property
    def mean_noise_w(self) -> Floats:
        return np.asarray(self.noise_w.mean(axis=-1))

    def margins(self, thresholds: Floats) -> Floats:
        """Return the factor by which each stream's signal could fall, and still be found and decoded."""
        return np.minimum(effective(self.signal_w / self.noise_w) / thresholds, self.acquisition_margins)

    def noise_share(self, *parts: str) -> Floats:
        """Return each stream's share of its noise that these parts add."""
        added_w = sum(self.added_w[part].mean(axis=-1) for part in parts if part in self.added_w)
        return added_w / self.mean_noise_w

    @np.errstate(all="ignore")
    def losses_db(self) -> dict[str, Floats]:
        """A part loses what it takes from the signal, and its share of what all parts add to the noise.

        The interference that ideal parts would have too counts with the thermal noise.
        """
        gains, shifts_w = self.effects()
        added_w = {name: each_w.mean(axis=-1) for name, each_w in self.added_w.items()}
        ideal_w = self.thermal_w.mean(axis=-1) + added_w.pop(INTERFERENCE, 0.0) - sum(shifts_w.values())
        added_w |= {name: added_w.get(name, 0.0) + each_w for name, each_w in shifts_w.items()}
        all_added_w = sum(added_w.values())
        # The ADC scales noise and signal alike.
        losses_db = {name: -10 * np.log10(gain) for name, gain in gains.items() if name != "ADC"}
        rise_db = 10 * np.log1p(all_added_w / ideal_w) / math.log(10)
        for name, each_w in added_w.items():
            share_db = np.where(all_added_w != 0, rise_db * each_w / all_added_w, 0.0)
            losses_db[name] = losses_db.get(name, 0.0) + share_db
        return losses_db

    @functools.cached_property
    def unclipped(self) -> "Reception | None":
        """The account of the symbols that no converter clips; None if clipping is too rare to count."""
        clips = [i for i, part in enumerate(self.scatter_parts) if part in ("DAC", "ADC")]
        if not clips:
            return None
        clipping_w = np.sum([self.scatters[i][1] for i in clips], axis=0)
        return replace(
            self,
            added_w=self.added_w | {"clipping": -clipping_w[:, None]},
            scatters=tuple(each for i, each in enumerate(self.scatters) if i not in clips),
            scatter_parts=(),
        )

    def blur(self, stream: int) -> float:
        """Return the pilot receiver's errors over the signal, from which they take what they add."""
        if "pilot estimates" not in self.added_w:
            return 0.0
        return float(self.added_w["pilot estimates"][stream].mean() / self.signal_w[stream].mean())

    def clip_chances(self, converter: str, rise_db: float) -> Floats:
        """Return the chance that a sample clips on a rail that is this much stronger than planned."""
        # Bussgang's gain is the chance of lying within the limit.
        inside = np.sqrt(self.effects()[0].get(converter, np.ones(len(self.signal_w))))
        return np.asarray(
            scipy.special.erfc(scipy.special.erfinv(np.minimum(inside, 1)) / from_db(rise_db / 2))
        )

    def noise_rise(self, stream: int, n_symbols: float, sigmas: float) -> float:
        """Return how far bursts can lift the mean noise of so many symbols, if each part's is log-normal."""
        rises = []
        for scatters, each_w in self.scatters:
            spread = math.sqrt(math.log1p(scatters[stream] / n_symbols))
            share = each_w[stream] / self.mean_noise_w[stream]
            rises.append(share * max(math.expm1(sigmas * spread - spread**2 / 2), 0.0))
        return 1 + math.hypot(*rises)


def effective(snrs: Floats) -> Floats:
    """Return the flat SNR with the capacity of those on the last axis."""
    return snrs[..., 0] if snrs.shape[-1] == 1 else np.expm1(np.log1p(snrs).mean(axis=-1))
