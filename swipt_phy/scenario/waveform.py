"""A waveform file: the numerology and the frame's length."""

import functools
from typing import Literal, Self

from pydantic import Field, model_validator

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_FFT_SIZE, MAX_FRAME_SAMPLES
from swipt_phy.dsp.numerology import Numerology
from swipt_phy.inputs import Settings, bundled_names, find_file, read_toml


class Waveform(Settings):
    format: Literal[1] = 1
    description: str = ""
    sample_rate_hz: float = Field(default=20e6, ge=1, le=1e12)
    fft_size: int = Field(default=256, ge=8, le=MAX_FFT_SIZE)
    cyclic_prefix: int = Field(default=32, ge=0)  # in samples
    used_subcarriers: int = Field(default=190, ge=2)
    pilot_spacing: int = Field(default=16, ge=2, le=MAX_FFT_SIZE)
    frame_symbols: int = Field(default=100, ge=1)

    @property
    def numerology(self) -> Numerology:
        return Numerology(**self.model_dump(include=set(Numerology.__slots__)))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cyclic_prefix > self.fft_size:
            raise InputError(f"cyclic_prefix: must be at most fft_size ({self.fft_size})")
        if self.used_subcarriers % 2 or self.used_subcarriers >= self.fft_size:
            raise InputError(
                f"used_subcarriers: must be even and below fft_size ({self.fft_size}), "
                f"not {self.used_subcarriers}"
            )
        if self.frame_symbols * (self.fft_size + self.cyclic_prefix) > MAX_FRAME_SAMPLES:
            raise InputError(f"frame_symbols: a frame may hold at most {MAX_FRAME_SAMPLES} samples")
        return self


def load_waveform(name_or_path: str) -> Waveform:
    bundled = _bundled_waveforms()
    if name_or_path in bundled:
        return bundled[name_or_path]
    return _read_waveform(name_or_path)


@functools.cache
def _bundled_waveforms() -> dict[str, Waveform]:
    return {name: _read_waveform(name) for name in bundled_names("waveforms")}


def _read_waveform(name_or_path: str) -> Waveform:
    path = find_file(name_or_path, "waveforms", "waveform")
    return Waveform.parse(read_toml(path), source=str(path))
