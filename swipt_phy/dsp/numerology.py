"""The numbers that fix an OFDM waveform."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True, slots=True)
class Numerology:
    sample_rate_hz: float
    fft_size: int
    cyclic_prefix: int
    used_subcarriers: int  # even: half on each side of DC, which stays empty
    pilot_spacing: int  # about one subcarrier in this many is a pilot

    @property
    def symbol_samples(self) -> int:
        return self.fft_size + self.cyclic_prefix

    @property
    def spacing_hz(self) -> float:
        return self.sample_rate_hz / self.fft_size

    @property
    def used_hz(self) -> float:
        """The width of the used subcarriers, with DC between them."""
        return (self.used_subcarriers + 1) * self.spacing_hz
