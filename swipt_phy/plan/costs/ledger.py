"""The account of a signal on its way: what each part left of it, and what each added."""

from dataclasses import dataclass, field

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats

# A perfect null keeps this gain, so that what a part fills it with is still a ratio.
NULL = 1e-60


@dataclass
class Ledger:
    """Spectra in watts a bin, (..., n_layers, n_mobiles or 1, n_bins). Leading axes hold a planner's probes.

    What belongs to no one layer, like noise, has one row for them all.
    """

    signal: Floats
    amplitudes: Complexes = field(default_factory=lambda: np.ones(1, complex))  # so far, of linear parts
    sent_w: Floats | float = 0.0  # by the base station
    added: dict[str, Floats] = field(default_factory=dict)
    gains: dict[str, Floats | float] = field(default_factory=dict)  # of the signal's power
    # What is not Gaussian: the relative variance of its power from symbol to symbol, and its spectrum.
    scatters: list[tuple[Floats | float, Floats]] = field(default_factory=list)
    scatter_parts: tuple[str, ...] = ()  # that added each of them

    @property
    def total(self) -> Floats:
        return sum(map(of_all_layers, self.added.values()), of_all_layers(self.signal))

    def scale(self, part: str | None, gain: Floats | float) -> None:
        """Multiply all so far. Without a `part`, the gain is one that the ideal link has too."""
        self.added = {name: spectrum * gain for name, spectrum in self.added.items()}
        self.scatters = [(each, spectrum * gain) for each, spectrum in self.scatters]
        self.weaken(part, gain)

    def weaken(self, part: str | None, gain: Floats | float) -> None:
        """Multiply the signal alone: what is like noise is merely moved about."""
        self.signal = self.signal * gain
        if part:
            self.gains = self.gains | {part: self.gains.get(part, 1.0) * gain}

    def add(self, part: str, spectrum: Floats, scatter: Floats | float | None = None) -> None:
        """`scatter` is for what is not Gaussian: its power's relative variance between symbols."""
        self.added = self.added | {part: self.added.get(part, np.zeros(1)) + spectrum}
        if scatter is not None:
            self.scatters = [*self.scatters, (scatter, spectrum)]
            self.scatter_parts += (part,)


def has_layers(spectrum: Floats) -> bool:
    return spectrum.ndim > 2 and spectrum.shape[-3] > 1


def of_all_layers(spectrum: Floats) -> Floats:
    return spectrum.sum(axis=-3, keepdims=True) if has_layers(spectrum) else spectrum


def concentration(spectra_w: Floats) -> Floats:
    """Return 1 over the count of independent samples in a symbol. (..., n_bins) -> (..., 1)."""
    total_w = np.maximum(spectra_w.sum(axis=-1, keepdims=True), 1e-150)
    return np.asarray((spectra_w**2).sum(axis=-1, keepdims=True) / total_w**2)
