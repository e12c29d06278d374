"""The power budget of a signal on its way: what each impairment left of it, and what each added."""

from dataclasses import dataclass, field

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats

# A perfect null keeps this gain, so that what an impairment fills it with is still a ratio.
NULL = 1e-60
TINY = 1e-300  # the least divisor, so that no power at all gives 0 rather than NaN
_TINY_ROOT = 1e-150  # likewise, for a divisor that is squared


@dataclass
class Ledger:
    """Spectra in watts a bin, (..., n_layers, n_mobiles or 1, n_bins). Leading axes hold a planner's probes.

    What belongs to no one layer, like noise, has one row for them all. The methods replace arrays and
    containers, and never change them, so a shallow copy of a ledger is independent of it.
    """

    signal: Floats
    amplitudes: Complexes = field(default_factory=lambda: np.ones(1, complex))  # so far, of the linear stages
    sent_w: Floats | float = 0.0  # by the base station
    added: dict[str, Floats] = field(default_factory=dict)  # noise and distortion, by source
    gains: dict[str, Floats | float] = field(default_factory=dict)  # on the signal's power, by source
    # What is not Gaussian: the relative variance of its power from symbol to symbol, and its spectrum.
    impulsive_noises: list[tuple[Floats | float, Floats]] = field(default_factory=list)
    impulsive_sources: tuple[str, ...] = ()  # the source of each of them

    @property
    def total(self) -> Floats:
        """The signal and all that was added, summed over the layers."""
        return sum(map(of_all_layers, self.added.values()), of_all_layers(self.signal))

    def scale(self, source: str | None, gain: Floats | float) -> None:
        """Multiply all so far. Without a `source`, the gain is one that the ideal link has too."""
        self.added = {name: spectrum * gain for name, spectrum in self.added.items()}
        self.impulsive_noises = [(variance, spectrum * gain) for variance, spectrum in self.impulsive_noises]
        self.weaken(source, gain)

    def weaken(self, source: str | None, gain: Floats | float) -> None:
        """Multiply the signal alone, for an effect that only moves noise from bin to bin."""
        self.signal = self.signal * gain
        if source:
            self.gains = self.gains | {source: self.gains.get(source, 1.0) * gain}

    def add(self, source: str, spectrum: Floats, burst_variance: Floats | float | None = None) -> None:
        """`burst_variance` is for what is not Gaussian: its power's relative variance between symbols."""
        self.added = self.added | {source: self.added.get(source, np.zeros(1)) + spectrum}
        if burst_variance is not None:
            self.impulsive_noises = [*self.impulsive_noises, (burst_variance, spectrum)]
            self.impulsive_sources += (source,)


def has_layers(spectrum: Floats) -> bool:
    return spectrum.ndim > 2 and spectrum.shape[-3] > 1


def of_all_layers(spectrum: Floats) -> Floats:
    return spectrum.sum(axis=-3, keepdims=True) if has_layers(spectrum) else spectrum


def concentration(spectra_w: Floats) -> Floats:
    """Return Σ P² / (Σ P)², or 1 over a symbol's independent samples. (..., n_bins) -> (..., 1)."""
    total_w = np.maximum(spectra_w.sum(axis=-1, keepdims=True), _TINY_ROOT)
    return np.asarray((spectra_w**2).sum(axis=-1, keepdims=True) / total_w**2)
