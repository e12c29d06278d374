"""The `[impairments]` table of a scenario. Every default is the paper's ideal."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from swipt_phy.errors import InputError
from swipt_phy.inputs import Settings

_Bits = Annotated[int, Field(ge=1, le=24)]
_Hertz = Annotated[float, Field(ge=-1e9, le=1e9)]
_Delay = Annotated[float, Field(ge=-1, le=1)]
_Level = Annotated[float, Field(ge=-200, le=200)]


class Impairments(Settings):
    excess_loss_db: _Level = Field(default=0, description="loss on the data's path, unknown to power control")
    radio: str | None = Field(default=None, description="a radio profile: gives converter bits and offsets")

    pa_backoff_db: _Level | None = Field(
        default=None, description="each element's amplifier: saturation over mean input"
    )
    pa_smoothness: float = Field(default=2, ge=0.5, le=100, description="the Rapp model's p")
    dac_bits: _Bits | None = Field(default=None, description="resolution of each transmitter")
    dac_headroom_db: _Level = Field(default=12, description="full scale over each rail's RMS")
    adc_bits: _Bits | None = Field(default=None, description="resolution of each receiver")
    adc_headroom_db: _Level = Field(default=12, description="full scale over each rail's RMS")
    phase_noise_linewidth_hz: float = Field(default=0, ge=0, le=1e9, description="of both ends together")
    iq_gain_db: float = Field(default=0, ge=-20, le=20, description="gain of the I rail over the Q rail")
    iq_phase_deg: float = Field(default=0, ge=-45, le=45, description="departure from quadrature")
    iq_side: Literal["transmitter", "receiver", "both"] = Field(
        default="transmitter", description="where the imbalance is: transmitter | receiver | both"
    )
    cfo_hz: _Hertz | None = Field(default=None, description="carrier offset between the two ends")
    clock_offset_ppm: float | None = Field(
        default=None, ge=-1000, le=1000, description="how fast the receiver's sample clock runs"
    )
    mobile_cfo_hz: tuple[_Hertz, ...] = Field(default=(), description="each mobile's own carrier offset")
    mobile_delay_s: tuple[_Delay, ...] = Field(default=(), description="how late each mobile's signal is")

    combiner: Literal["ideal", "analogue"] = Field(
        default="ideal", description="ideal | analogue (one weight pair for the whole band)"
    )
    beam: Literal["spherical", "plane"] = Field(
        default="spherical", description="spherical (focused on the mobile) | plane"
    )
    pointing_error_deg: float = Field(
        default=0, ge=0, le=90, description="RMS error of each beam's azimuth and elevation"
    )
    receiver: Literal["auto", "perfect", "pilots"] = Field(
        default="auto", description="perfect | pilots | auto (pilots if there is any offset)"
    )
    tone_isolation_db: _Level = Field(
        default=40, ge=0, description="uplink: tones sent over tones leaking into the receiver"
    )
    tone_cancellation: Literal["ideal", "estimated", "off"] = Field(
        default="ideal", description="ideal | estimated | off"
    )
    echo_delays_s: tuple[Annotated[_Delay, Field(gt=0)], ...] = Field(
        default=(), max_length=256, description="delay of each echo"
    )
    echo_gains_db: tuple[_Level, ...] = Field(default=(), description="each echo over the direct path")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.echo_delays_s) != len(self.echo_gains_db):
            raise InputError(
                f"impairments.echo_gains_db: has {len(self.echo_gains_db)} values, "
                f"but impairments.echo_delays_s has {len(self.echo_delays_s)}"
            )
        return self
