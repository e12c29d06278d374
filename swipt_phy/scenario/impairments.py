"""The `[impairments]` table of a scenario: the hardware impairments. Every default is the paper's ideal."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from swipt_phy.base.errors import InputError
from swipt_phy.dsp.numerology import Numerology
from swipt_phy.inputs import Settings

_Bits = Annotated[int, Field(ge=1, le=24)]
_Hertz = Annotated[float, Field(ge=-1e9, le=1e9)]
_Delay = Annotated[float, Field(ge=-1, le=1)]
_Level = Annotated[float, Field(ge=-200, le=200)]
# An amplifier or a converter driven harder is a bare limiter, whose harmonics alias into the band.
_MIN_BACKOFF_DB = -6
DEFAULT_HEADROOM_DB = 12
_Headroom = Annotated[_Level, Field(description="the converter's full scale over the RMS of I or Q")]


class Impairments(Settings):
    aware: bool = Field(default=False, description="plan powers and MCS for these hardware impairments")
    excess_loss_db: _Level = Field(default=0, description="loss on the data's path, unknown to power control")
    radio: str | None = Field(
        default=None, description="a radio profile: gives DAC and ADC bits, CFO and SFO"
    )

    pa_backoff_db: _Level | None = Field(
        default=None, description="input back-off of each element's PA: saturation over mean input"
    )
    pa_smoothness: float = Field(default=2, ge=0.5, le=100, description="smoothness p of the PA's Rapp model")
    dac_bits: _Bits | None = Field(default=None, description="resolution of each transmitter")
    dac_headroom_db: _Headroom = DEFAULT_HEADROOM_DB
    adc_bits: _Bits | None = Field(default=None, description="resolution of each receiver")
    adc_headroom_db: _Headroom = DEFAULT_HEADROOM_DB
    auto_headroom: bool = Field(
        default=True, description="with aware, the plan chooses each headroom that is left at 12 dB"
    )
    phase_noise_linewidth_hz: float = Field(
        default=0, ge=0, le=1e9, description="oscillator linewidth, of both ends together"
    )
    iq_gain_db: float = Field(default=0, ge=-20, le=20, description="IQ imbalance: gain of I over Q")
    iq_phase_deg: float = Field(default=0, ge=-45, le=45, description="IQ imbalance: quadrature error")
    iq_side: Literal["transmitter", "receiver", "both"] = Field(
        default="transmitter", description="where the imbalance is: transmitter | receiver | both"
    )
    cfo_hz: _Hertz | None = Field(default=None, description="carrier frequency offset (CFO) of the link")
    clock_offset_ppm: float | None = Field(
        default=None, ge=-1000, le=1000, description="SFO: how fast the receiver's sample clock runs"
    )
    mobile_cfo_hz: tuple[_Hertz, ...] = Field(default=(), description="each mobile's own CFO")
    mobile_delay_s: tuple[_Delay, ...] = Field(default=(), description="each mobile's timing offset")

    combiner: Literal["ideal", "analogue"] = Field(
        default="ideal", description="ideal (MRC) | analogue (one weight pair for the whole band)"
    )
    beam: Literal["spherical", "plane", "trained"] = Field(
        default="spherical",
        description="spherical (focused on the mobile) | plane | trained (from its pilots)",
    )
    training_power_w: float = Field(
        default=1e-3, gt=0, le=1e6, description="trained beam: power of a mobile's pilot"
    )
    training_symbols: int = Field(
        default=64, ge=1, le=10**6, description="trained beam: OFDM symbols of that pilot"
    )
    pointing_error_deg: float = Field(
        default=0, ge=0, le=90, description="RMS error of each beam's azimuth and elevation"
    )
    receiver: Literal["auto", "perfect", "pilots"] = Field(
        default="auto", description="CSI: perfect | pilots | auto (pilots if there is any offset)"
    )
    tone_isolation_db: _Level = Field(
        default=40, ge=0, description="uplink self-interference: tones sent over tones leaking in"
    )
    tone_cancellation: Literal["ideal", "estimated", "off"] = Field(
        default="ideal", description="of that self-interference: ideal | estimated | off"
    )
    echo_delays_s: tuple[Annotated[_Delay, Field(gt=0)], ...] = Field(
        default=(), max_length=256, description="multipath: delay of each echo"
    )
    echo_gains_db: tuple[_Level, ...] = Field(default=(), description="each echo over the direct path")

    @property
    def has_offsets(self) -> bool:
        """Whether any mobile is off in time or frequency."""
        return bool(self.clock_offset_ppm or self._largest_cfo_hz or any(self.mobile_delay_s))

    @property
    def _largest_cfo_hz(self) -> float:
        n_distinct = max(len(self.mobile_cfo_hz), 1)
        return max(abs(self.cfo_of_hz(mobile)) for mobile in range(n_distinct))

    @property
    def uses_pilots(self) -> bool:
        return self.receiver == "pilots" or (self.receiver == "auto" and self.has_offsets)

    @property
    def headrooms_db(self) -> dict[str, Any]:
        """The headroom of each converter that there is, by its key."""
        bits_by_key = {"dac_headroom_db": self.dac_bits, "adc_headroom_db": self.adc_bits}
        return {key: float(getattr(self, key)) for key, bits in bits_by_key.items() if bits}

    def has_imbalance(self, side: str) -> bool:
        return bool(self.iq_gain_db or self.iq_phase_deg) and self.iq_side in (side, "both")

    def cfo_of_hz(self, mobile: int) -> float:
        """Return a mobile's whole CFO: the link's plus its own."""
        return (self.cfo_hz or 0.0) + _value_for_mobile(self.mobile_cfo_hz, mobile)

    def delay_of_s(self, mobile: int) -> float:
        return _value_for_mobile(self.mobile_delay_s, mobile)

    def for_waveform(self, numerology: Numerology, carrier_hz: float) -> Self:
        """Return the impairments with the radio's filled in, or refuse what their models do not cover."""
        resolved = self._with_radio(numerology, carrier_hz)
        resolved._check_levels()
        resolved._check_offsets(numerology)
        return resolved

    def _check_levels(self) -> None:
        if self.pa_backoff_db is not None and self.pa_backoff_db < _MIN_BACKOFF_DB:
            raise InputError(f"impairments.pa_backoff_db: must be at least {_MIN_BACKOFF_DB} dB")
        for name in ("dac", "adc"):
            bits = getattr(self, f"{name}_bits")
            if bits is None:
                continue
            headroom_db = getattr(self, f"{name}_headroom_db")
            max_headroom_db = 6 * bits + 12  # beyond this, the whole signal lies deep within one step
            if not _MIN_BACKOFF_DB <= headroom_db <= max_headroom_db:
                raise InputError(
                    f"impairments.{name}_headroom_db: must be from {_MIN_BACKOFF_DB} to {max_headroom_db} dB "
                    f"at {bits} bits"
                )

    def _check_offsets(self, numerology: Numerology) -> None:
        """Refuse a delay beyond one OFDM symbol, and a CFO or phase noise that would alias."""
        rate_hz = numerology.sample_rate_hz
        symbol_s = numerology.symbol_samples / rate_hz
        for key in ("mobile_delay_s", "echo_delays_s"):
            if max(map(abs, getattr(self, key)), default=0) > symbol_s:
                raise InputError(f"impairments.{key}: must be within one OFDM symbol, {symbol_s:.3g} s")
        # Samples cannot tell what leaves the band at one edge from what enters at the other.
        guard_band_hz = (rate_hz - numerology.used_hz) / 2
        max_cfo_hz = max(guard_band_hz, rate_hz / 16)
        if self._largest_cfo_hz > max_cfo_hz:
            key = "cfo_hz" if abs(self.cfo_hz or 0) > max_cfo_hz else "mobile_cfo_hz"
            raise InputError(
                f"impairments.{key}: beyond ±{max_cfo_hz:.4g} Hz the signal leaves the sampled band"
            )
        if self.phase_noise_linewidth_hz > rate_hz / 100:
            raise InputError(
                f"impairments.phase_noise_linewidth_hz: must be at most {rate_hz / 100:.4g} Hz, 1 % of the "
                "sample rate, or the phase noise would alias into the band"
            )

    def _with_radio(self, numerology: Numerology, carrier_hz: float) -> Self:
        """Fill the keys left unset from the radio's profile, with its clock at the edge of its tolerance."""
        if self.radio is None:
            return self
        from swipt_phy.radios import load_radio

        radio = load_radio(self.radio)
        radio.check(carrier_hz, numerology.sample_rate_hz, 1)
        error_ppm = radio.clock_error_ppm or 0.0
        of_radio = {
            "dac_bits": radio.dac_bits,
            "adc_bits": radio.adc_bits,
            "clock_offset_ppm": error_ppm,
            # One crystal drives both: a fast receiver tunes too high, and sees the signal too low.
            "cfo_hz": -error_ppm * 1e-6 * carrier_hz,
        }
        unset = {key: value for key, value in of_radio.items() if getattr(self, key) is None}
        return self.model_copy(update=unset)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.beam == "trained" and self.pointing_error_deg:
            raise InputError(
                "impairments.pointing_error_deg: a trained beam is formed from pilots and is not pointed; "
                "remove this key, or choose another impairments.beam"
            )
        if len(self.echo_delays_s) != len(self.echo_gains_db):
            raise InputError(
                f"impairments.echo_gains_db: has {len(self.echo_gains_db)} values, "
                f"but impairments.echo_delays_s has {len(self.echo_delays_s)}"
            )
        return self


def _value_for_mobile(values: tuple[float, ...], mobile: int) -> float:
    """Pick from a list that has a value per mobile, one for all, or none."""
    return values[mobile % len(values)] if values else 0.0
