"""What a radio can do."""

import functools
import math
import re
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_IQ_CHANNELS
from swipt_phy.inputs import Settings, StrPath, bundled_names, find_file, read_toml, shown

_Positive = Annotated[float, Field(gt=0)]
_Bits = Annotated[int, Field(ge=1, le=32)]
_Level = Annotated[float, Field(ge=-200, le=200)]
_Count = Annotated[int, Field(ge=1, le=2**40)]

# The most that `tx_full_scale` may be, by sample format. For cu8 it counts from the zero at 128.
_LARGEST_VALUE = {"cs8": 127, "cu8": 127, "cs16": 32767, "cf32": 1e9}
# The sample formats that each vendor's tool plays.
_TOOL_FORMATS = {
    "hackrf": ("cs8",),
    "uhd": ("cs16", "cf32"),
    "bladerf": ("cs16",),
    "iio": ("cs16",),
    "lime": ("cs16",),
}
_BLADERF_FULL_SCALE = 2047  # 12 bits, at the bottom of an int16
# limeTRX of 2024 reads this many samples for each batch that it sends. After a short batch it sends too late.
_LIME_BATCH_SAMPLES = 16384


class Radio(Settings):
    """A radio profile. What is None is not known, or sets no limit."""

    format: Literal[1] = 1
    name: str = "radio"  # `load_radio` takes the file's name
    description: str = ""
    tool: Literal["hackrf", "uhd", "bladerf", "iio", "lime", "none"] = "none"
    device: str = ""  # which of several radios, as its tool's -d, -u or --args takes it
    min_carrier_hz: float = Field(default=0.0, ge=0)
    max_carrier_hz: _Positive | None = None
    min_sample_rate_hz: float = Field(default=0.0, ge=0)
    max_sample_rate_hz: _Positive | None = None
    max_multichannel_rate_hz: _Positive | None = None
    master_clocks_hz: tuple[_Positive, ...] = ()  # if any, the rate must be one of them over a whole number
    channels: int = Field(default=1, ge=1, le=MAX_IQ_CHANNELS)
    sample_format: Literal["cs8", "cu8", "cs16", "cf32"]
    tx_full_scale: _Positive  # the largest value of I or Q in a file that it plays
    rx_full_scale: _Positive | None = None  # and in one that it records
    dac_bits: _Bits | None = None
    adc_bits: _Bits | None = None
    clock_error_ppm: Annotated[float, Field(ge=0, le=1000)] | None = None
    # The rules for the length of a file that it plays, in samples for each channel.
    min_samples: _Count = 1
    max_samples: _Count | None = None
    length_multiple: _Count = 1
    tx_gain_db: float = 0.0  # starting values for the commands
    rx_gain_db: float = 0.0
    # (highest carrier in Hz, least and greatest peak output in dBm), with the gain at `peak_output_gain_db`
    peak_output_bands: tuple[tuple[_Positive, _Level, _Level], ...] = ()
    peak_output_gain_db: _Level = 0.0
    slow_bus: str = "its slowest link"  # names, in a warning, a likely connection such as USB 2
    slow_bus_rate_hz: _Positive | None = None  # what that carries, over all channels
    notes: tuple[str, ...] = ()

    @field_validator("name", "description", "slow_bus")
    @classmethod
    def _on_one_line(cls, text: str) -> str:
        return " ".join("".join(c if c.isprintable() else " " for c in text).split())

    @model_validator(mode="after")
    def _check_profile(self) -> Self:
        for quantity in ("carrier_hz", "sample_rate_hz", "samples"):
            if getattr(self, f"min_{quantity}") > (getattr(self, f"max_{quantity}") or math.inf):
                raise InputError(f"min_{quantity}: must not be above max_{quantity}")
        formats = _TOOL_FORMATS.get(self.tool, (self.sample_format,))
        if self.sample_format not in formats:
            raise InputError(f"sample_format: the {self.tool} tool plays only {' or '.join(formats)}")
        largest = _BLADERF_FULL_SCALE if self.tool == "bladerf" else _LARGEST_VALUE[self.sample_format]
        if self.tx_full_scale > largest:
            raise InputError(f"tx_full_scale: must be at most {largest:g}, or the samples would wrap")
        if self.sample_format != "cf32" and (self.tx_full_scale < 2 or self.tx_full_scale % 1):
            raise InputError(f"tx_full_scale: must be the largest integer that is played, such as {largest}")
        return self

    @property
    def block_samples(self) -> int:
        """A file's length must be a multiple of this, and may be padded with silence to that end.

        `length_multiple`, in contrast, is met by repeating the loop.
        """
        return _LIME_BATCH_SAMPLES if self.tool == "lime" else 1

    def for_device(self, device: object, flag: str) -> Self:
        """Return the profile for the device that the user named with `flag`, if any.

        A bare serial number or IP address is put as the tool takes it.
        """
        if device is None:
            return self
        if not isinstance(device, str) or not device.isprintable() or device.strip()[:1] in ("", "-"):
            raise InputError(f"{flag}: must be a serial number or an address, not {shown(device)}")
        name = device.strip()
        prefixes = {}
        # An IPv4 address or a name such as pluto.local; or else a serial number.
        if re.fullmatch(r"\d+(\.\d+){3}|[\w-]+\.local", name):
            prefixes = {"uhd": "addr=", "iio": "ip:"}
        elif name.isalnum():
            prefixes = {"uhd": "serial=", "bladerf": "*:serial="}
        name = prefixes.get(self.tool, "") + name
        if self.tool == "iio" and ":" not in name:
            raise InputError(
                f"{flag}: libiio takes an IP address or a URI, such as ip:pluto.local or usb:1.2.5, "
                f"not {shown(device)}"
            )
        return self.model_copy(update={"device": name})

    def check(self, carrier_hz: float, sample_rate_hz: float, antennas: int = 1) -> None:
        """Raise `InputError`, with the remedy, unless the radio can send this."""
        if antennas < 1:
            raise InputError(f"--antennas: must be at least 1, not {antennas}")
        if refusal := self._refusal(carrier_hz, sample_rate_hz, antennas):
            capable = [
                name
                for name in bundled_names("hw_configs")
                if not load_radio(name)._refusal(carrier_hz, sample_rate_hz, antennas)
            ]
            raise InputError(
                refusal + (f", or choose a radio that can: {', '.join(capable)}" if capable else "")
            )

    def master_clock_hz(self, sample_rate_hz: float) -> float | None:
        """Return the first of the fixed master clocks that divides down to this rate."""
        for clock_hz in self.master_clocks_hz:
            if math.isclose(_nearest_rate_hz(clock_hz, sample_rate_hz), sample_rate_hz, rel_tol=1e-7):
                return clock_hz
        return None

    def repeats(self, loop_samples: int) -> int:
        """Return how many times a file must hold a loop of this length to meet the length rules.

        That is the least count whose samples are a multiple of `length_multiple`, and at least `min_samples`.
        """
        step = self.length_multiple // math.gcd(self.length_multiple, loop_samples)
        count = step * math.ceil(self.min_samples / (step * loop_samples))
        if self.max_samples is not None and count * loop_samples > self.max_samples:
            raise InputError(
                f"--radio: {self.name} loops at most {self.max_samples:,} samples and this needs "
                f"{count * loop_samples:,}; use a shorter payload or fewer run.symbols, or another radio"
            )
        return count

    def _refusal(self, carrier_hz: float, rate_hz: float, antennas: int) -> str | None:
        """Return why the radio cannot send this, with the remedy; None if it can."""
        top_hz = self.max_carrier_hz or math.inf
        if not self.min_carrier_hz <= carrier_hz <= top_hz:
            return (
                f"channel.carrier_hz: {self.name} tunes from {_si(self.min_carrier_hz, 'Hz')} to "
                f"{_si(top_hz, 'Hz')}, not to {_si(carrier_hz, 'Hz')}; set a carrier in that range "
                "(an external converter can shift it)"
            )
        if antennas > self.channels:
            noun = "channels" if self.channels > 1 else "channel"
            return (
                f"--antennas: {self.name} has {self.channels} transmit {noun}, not {antennas}; ask for fewer"
            )
        return self._rate_refusal(rate_hz, antennas)

    def _rate_refusal(self, rate_hz: float, antennas: int) -> str | None:
        """The rate must lie in the radio's range, and divide a master clock if those are fixed."""
        top_hz = self.max_sample_rate_hz or math.inf
        condition = ""
        if antennas > 1 and self.max_multichannel_rate_hz:
            top_hz = min(top_hz, self.max_multichannel_rate_hz)
            condition = f" on {antennas} antennas"
        if not self.min_sample_rate_hz <= rate_hz <= top_hz:
            return (
                f"waveform: {self.name} plays {_si(self.min_sample_rate_hz, 'S/s')} to {_si(top_hz, 'S/s')}"
                f"{condition}, not {_si(rate_hz, 'S/s')}; use a waveform with sample_rate_hz in that range"
            )
        if self.master_clocks_hz and not self.master_clock_hz(rate_hz):
            rates_hz = (_nearest_rate_hz(clock_hz, rate_hz) for clock_hz in self.master_clocks_hz)
            nearest_hz = min(rates_hz, key=lambda possible_hz: abs(possible_hz - rate_hz))
            return (
                f"waveform: {self.name} cannot divide its clock down to {_si(rate_hz, 'S/s')}; use a "
                f"waveform with sample_rate_hz = {nearest_hz:.10g}"
            )
        return None


def load_radio(name_or_path: StrPath) -> Radio:
    """Return a bundled profile by name, or the user's own from a TOML file."""
    is_bundled = isinstance(name_or_path, str) and name_or_path in _bundled()
    return _bundled()[str(name_or_path)] if is_bundled else _read(name_or_path)


@functools.cache
def _bundled() -> dict[str, Radio]:
    return {name: _read(name) for name in bundled_names("hw_configs")}


def _read(name_or_path: StrPath) -> Radio:
    path = find_file(name_or_path, "hw_configs", "radio")
    return Radio.parse({"name": path.stem} | read_toml(path), str(path))


def _nearest_rate_hz(clock_hz: float, rate_hz: float) -> float:
    """Return clock / n, for the allowed divisor n that is nearest to clock / rate.

    By UHD's rule, n is whole, even above 128, and a multiple of four above 256.
    """
    ratio = min(clock_hz / rate_hz, 2.0**32)  # finite, however low the rate
    if ratio > 256:
        step = 4
    elif ratio > 128:
        step = 2
    else:
        step = 1
    divisor = step * max(1, round(ratio / step))
    return clock_hz / divisor


def _si(value: float, unit: str) -> str:
    if math.isinf(value):
        return "any higher"
    for scale, prefix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if value >= scale:
            return f"{value / scale:.7g} {prefix}{unit}"
    return f"{value:.7g} {unit}"
