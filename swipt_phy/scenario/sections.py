"""The tables of a scenario. Defaults that depend on the configuration are filled in by `Scenario`."""

from typing import Annotated, Literal

from pydantic import Field

from swipt_phy.inputs import Settings
from swipt_phy.limits import MAX_DRAWS, MAX_POWER_W, MAX_SUBCHANNELS, MAX_SYMBOLS

SPEED_OF_LIGHT_M_PER_S = 299_792_458.0

_Power = Annotated[float, Field(ge=0, le=MAX_POWER_W)]
_Area = Annotated[float, Field(gt=0, le=1e9)]
_Count = Annotated[int, Field(ge=1)]
_Gains = Annotated[
    tuple[Annotated[float, Field(ge=0, le=1)], ...], Field(min_length=1, max_length=MAX_SUBCHANNELS)
]


class BaseStation(Settings):
    power_w: _Power = Field(default=10, description="transmit budget; 20 for many users")
    aperture_m2: _Area = Field(default=1, description="area of the whole array")
    elements: tuple[_Count, _Count] | None = Field(
        default=None, description="[rows, columns] at half a wavelength; replaces the aperture"
    )


class Mobile(Settings):
    distances_m: tuple[Annotated[float, Field(gt=0, le=1e12)], ...] = Field(
        default=(100.0,),
        min_length=1,
        max_length=MAX_SUBCHANNELS,
        description="one per mobile; with many users this sets K",
    )
    angles_deg: tuple[Annotated[float, Field(ge=-90, le=90)], ...] | None = Field(
        default=None, description="from broadside; spread evenly over ±50° if unset"
    )
    aperture_m2: _Area = Field(default=0.05, description="area of each of the two antennas")
    circuit_power_w: _Power = Field(default=0.01, description="p_c; 10 dBm downlink, 5 dBm uplink")
    power_margin_db: float = Field(
        default=0, ge=0, le=100, description="plan for this much more than the circuit needs"
    )


class Channel(Settings):
    carrier_hz: float = Field(default=5.8e9, ge=1e3, le=1e15, description="carrier frequency")
    subchannels: int = Field(default=5, ge=1, le=MAX_SUBCHANNELS, description="K, blocks of subcarriers")
    noise_w: float = Field(
        default=1e-6, ge=1e-24, le=1e6, description="noise and interference per sub-channel"
    )
    noise_before_splitter: float = Field(default=0.9, ge=0, le=1, description="share of that noise, a")
    fading_variance: float = Field(default=0.2, ge=0, le=1e3, description="Rician: Z ~ CN(1, variance)")
    draw: int = Field(default=0, ge=0, le=MAX_DRAWS, description="which of the seed's channel draws to use")
    downlink_gains: _Gains | None = Field(default=None, description="measured CSI; replaces the draw, sets K")
    uplink_gains: _Gains | None = Field(default=None, description="likewise, for the uplink")
    gains_file: str | None = Field(default=None, description="CSV of downlink_gain and uplink_gain, or *_db")

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_M_PER_S / self.carrier_hz


class Rate(Settings):
    snr_threshold_db: float = Field(
        default=30, ge=-200, le=200, description="θ at a fixed rate; 30 downlink, 7 uplink"
    )
    fec: Literal["ldpc", "none"] = Field(default="ldpc", description="ldpc (5G NR) | none")
    max_qam: Literal[4, 16, 64, 256, 1024, 4096, 16384, 65536] = Field(
        default=65536, description="largest constellation: 4, 16, ... 65536"
    )
    margin_db: float = Field(default=0, ge=-100, le=100, description="choose the MCS for this much less SNR")


class Run(Settings):
    symbols: int = Field(default=4000, ge=1, le=MAX_SYMBOLS, description="OFDM data symbols")
    per_element: bool = Field(default=False, description="make every array element's own samples (slow)")
