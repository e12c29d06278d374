"""The tables of a scenario. Defaults that depend on the configuration are filled in by `Scenario`."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import Field, field_validator, model_validator

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_DRAWS, MAX_POWER_W, MAX_SITES, MAX_SUBCHANNELS, MAX_SYMBOLS
from swipt_phy.base.units import SPEED_OF_LIGHT_M_PER_S, from_db
from swipt_phy.inputs import Settings
from swipt_phy.rf.propagation import Rician
from swipt_phy.scenario.profiles import Profile, Published, published_profile
from swipt_phy.scenario.response.record import Frequencies, Ports, Response
from swipt_phy.scenario.snapshots.record import Snapshots

_Power = Annotated[float, Field(ge=0, le=MAX_POWER_W)]
_Area = Annotated[float, Field(gt=0, le=1e9)]
_Gain = Annotated[float, Field(ge=-60, le=80)]
_Count = Annotated[int, Field(ge=1)]
_Qam = Literal[4, 16, 64, 256, 1024, 4096, 16384, 65536]
T = TypeVar("T")
_List = Annotated[tuple[T, ...], Field(min_length=1, max_length=MAX_SUBCHANNELS)]
_Row = _List[Annotated[float, Field(ge=0, le=1)]]
_Gains = _Row | _List[_Row]  # power gains: (n_subchannels,), or (n_mobiles, n_subchannels)
_Position = tuple[Annotated[float, Field(ge=-1e9, le=1e9)], ...]
_Azimuth = Annotated[float, Field(ge=-360, le=360)]
_Decibels = Annotated[float, Field(ge=-200, le=200)]
_Farads = Annotated[float, Field(ge=1e-15, le=1e6)]
_Volts = Annotated[float, Field(ge=0, le=1e4)]

_FRACTION = re.compile(r" *(?P<numerator>\d{1,9}) */ *(?P<denominator>[1-9]\d{0,8}) *")
_DEFAULT_CAPACITANCE_F = 2.2e-3


def effective_area_m2(gain_dbi: float, wavelength_m: float) -> float:
    """Return G λ² / 4π, the effective area of an antenna with the gain G."""
    return from_db(gain_dbi) * wavelength_m**2 / (4 * math.pi)


def _checked_positions(positions_m: tuple[_Position, ...] | None) -> tuple[_Position, ...] | None:
    if any(len(position) not in (2, 3) for position in positions_m or ()):
        raise ValueError("each position is [x, y] or [x, y, z], so write one as [[2, 1]]")
    return positions_m


class BaseStation(Settings):
    power_w: _Power = Field(
        default=10, description="each site's power budget; by default 20 W for many users"
    )
    aperture_m2: _Area = Field(default=1, description="area of the whole array")
    elements: tuple[_Count, _Count] | None = Field(
        default=None, description="[rows, columns] at half a wavelength; replaces the aperture"
    )
    element_gain_dbi: _Gain | None = Field(
        default=None, description="gain of each element; if unset 5 dBi, an area of (λ/2)²"
    )
    element_pattern: Literal["flat", "cosine"] = Field(
        default="flat", description="flat | cosine (a scan loss of cos θ)"
    )
    positions_m: Annotated[tuple[_Position, ...], Field(min_length=1, max_length=MAX_SITES)] | None = Field(
        default=None, description="a site with this array and budget at each [x, y] or [x, y, z]"
    )
    facing_deg: _List[_Azimuth] = Field(
        default=(0.0,), description="the array's broadside, or one for each site; 0 is +x, and 90 is +y"
    )

    _check_positions = field_validator("positions_m")(_checked_positions)


class Mobile(Settings):
    distances_m: tuple[Annotated[float, Field(gt=0, le=1e12)], ...] = Field(
        default=(100.0,),
        min_length=1,
        max_length=MAX_SUBCHANNELS,
        description="from the base station, one for each mobile",
    )
    angles_deg: tuple[Annotated[float, Field(ge=-90, le=90)], ...] | None = Field(
        default=None, description="from broadside; spread evenly over ±50° if unset"
    )
    positions_m: _List[_Position] | None = Field(
        default=None, description="each mobile's [x, y] or [x, y, z]; replaces distances and angles"
    )
    antennas: Literal[1, 2] = Field(default=2, description="antennas of each mobile: 1 | 2")
    aperture_m2: _Area = Field(default=0.05, description="area of each antenna")
    antenna_gain_dbi: _Gain | None = Field(default=None, description="of each antenna; replaces the aperture")
    circuit_power_w: _Power | _List[_Power] = Field(
        default=0.01,
        description="what a mobile needs to run, or a value for each; 10 dBm downlink, 5 dBm uplink",
    )
    roles: _List[Literal["both", "energy", "data"]] = Field(
        default=("both",),
        description="both (harvests, has data) | energy (must be powered, no data) | data (has a battery)",
    )
    always_on: bool | _List[bool] = Field(
        default=False,
        description="must be powered, whether or not it gets data; or a value for each",
    )
    cancellation: _List[Literal["none", "energy", "successive"]] = Field(
        default=("none",),
        description="what it subtracts of streams on its sub-channel: none | energy | successive",
    )
    weights: _List[Annotated[float, Field(ge=1e-6, le=1e6)]] = Field(
        default=(1.0,), description="weight of each mobile's rate in the sum that the plan maximises"
    )
    transmit_power_w: _Power | _List[_Power] | None = Field(
        default=None, description="uplink power from a battery or capacitor; the circuit power if unset"
    )
    speed_m_per_s: float = Field(
        default=0, ge=0, le=1e4, description="sets the Doppler shift of a timeline's fading"
    )
    power_margin_db: float = Field(
        default=0, ge=0, le=100, description="plan for this much more than the circuit needs"
    )

    _check_positions = field_validator("positions_m")(_checked_positions)


class ChannelSettings(Settings):
    carrier_hz: float = Field(default=5.8e9, ge=1e3, le=1e15, description="carrier frequency")
    subchannels: int = Field(
        default=5,
        ge=1,
        le=MAX_SUBCHANNELS,
        description="blocks of subcarriers; with many users, one for each by default",
    )
    owners: Literal["chosen"] | _List[Annotated[int, Field(ge=0, lt=MAX_SUBCHANNELS)]] | None = Field(
        default=None, description='a mobile for each sub-channel, or "chosen" by the plan; in turn if unset'
    )
    noise_w: float = Field(
        default=1e-6, ge=1e-24, le=1e6, description="noise and interference per sub-channel"
    )
    noise_figure_db: float | None = Field(
        default=None, ge=0, le=150, description="replaces the noise with k · 290 K · F · B"
    )
    noise_before_splitter: float = Field(
        default=0.9, ge=0, le=1, description="share of the noise that enters ahead of the power splitter"
    )
    path_loss_exponent: float = Field(
        default=2, ge=1, le=10, description="beyond the reference distance; 2 is free space"
    )
    reference_distance_m: float = Field(
        default=1, ge=1e-6, le=1e12, description="up to here the loss is that of free space"
    )
    shadowing_db: float = Field(
        default=0,
        ge=0,
        le=40,
        description="standard deviation of log-normal shadowing, for each mobile and site",
    )
    k_factor: float | None = Field(
        default=None,
        ge=0,
        le=1e20,
        description="Rician fading of mean power 1, in place of the paper's; 0 is Rayleigh",
    )
    k_factor_db: _Decibels | None = Field(default=None, description="the same in decibels")
    fading_variance: float = Field(
        default=0.2,
        ge=0,
        le=1e3,
        description="scattered power, added to a direct path of 1; raises the mean gain",
    )
    profile: Literal["paper"] | Published | Profile = Field(
        default="paper",
        description="multipath: paper | tdl-a to tdl-e | tgn-b | tgn-d | hiperlan-b | a table of taps",
    )
    scatterers: Literal["mobile", "array"] = Field(
        default="mobile",
        description="mobile (all array elements fade alike) | array (each fades independently)",
    )
    delay_spread_s: float = Field(
        default=30e-9, gt=0, le=1e-2, description="RMS delay spread of the tdl profiles"
    )
    draw: int = Field(default=0, ge=0, le=MAX_DRAWS, description="which channel draw, or snapshot, to use")
    downlink_gains: _Gains | None = Field(
        default=None, description="measured power gain of each sub-channel: a list, or a row for each mobile"
    )
    uplink_gains: _Gains | None = Field(default=None, description="likewise, for the uplink")
    gains_file: str | None = Field(default=None, description="CSV of downlink_gain and uplink_gain, or *_db")
    response_file: str | None = Field(
        default=None, description="a complex response in Touchstone, CSV or arrays; replaces the draw"
    )
    station_ports: Ports | None = Field(default=None, description="that file's ports at the base station")
    mobile_ports: Ports | None = Field(default=None, description="its ports at the mobiles' antennas")
    response_frequencies_hz: Frequencies | None = Field(
        default=None, description="for a response without frequencies: all of them, or [first, last]"
    )
    response: Response | None = Field(default=None, description="the response itself, once it is read")
    snapshots: Snapshots | None = Field(default=None, description="where the other snapshots are, once read")
    snapshot_s: float | None = Field(
        default=None, ge=1e-12, le=1e12, description="a timeline's time between snapshots; a slot if unset"
    )

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_M_PER_S / self.carrier_hz

    @property
    def has_k_factor(self) -> bool:
        return self.k_factor is not None or self.k_factor_db is not None

    @property
    def flat_fading(self) -> Rician:
        """The fading of flat sub-channels: that of the K-factor, or else the paper's."""
        if self.k_factor_db is not None:
            return Rician.of_unit_power(from_db(self.k_factor_db))
        if self.k_factor is not None:
            return Rician.of_unit_power(self.k_factor)
        return Rician(1, self.fading_variance)

    @model_validator(mode="after")
    def _check_k_factor(self) -> Self:
        if self.k_factor is not None and self.k_factor_db is not None:
            raise InputError("channel.k_factor_db: says the same as channel.k_factor; give one of the two")
        return self

    def resolved_profile(self) -> Profile | None:
        """Return the taps, or None for the paper's flat sub-channels."""
        if isinstance(self.profile, Profile):
            return self.profile
        if self.profile == "paper":
            return None
        return published_profile(self.profile, self.delay_spread_s)


Channel = ChannelSettings  # the name that older pickles of a scenario hold


class Rate(Settings):
    snr_threshold_db: _Decibels | _List[_Decibels] = Field(
        default=30,
        description="SNR needed at a fixed rate, or a value for each mobile; 30 downlink, 7 uplink",
    )
    fec: Literal["ldpc", "none"] = Field(default="ldpc", description="ldpc (5G NR) | none")
    max_qam: _Qam = Field(default=65536, description="largest constellation: 4, 16, ... 65536")
    margin_db: float = Field(default=0, ge=-100, le=100, description="choose the MCS for this much less SNR")
    qam: _Qam | None = Field(default=None, description="with code_rate: one MCS, whatever the SNR")
    code_rate: float | None = Field(default=None, ge=0.01, le=0.93, description='such as 0.75 or "5/6"')

    @model_validator(mode="before")
    @classmethod
    def _read_fraction(cls, data: Any) -> Any:
        written = data.get("code_rate") if isinstance(data, Mapping) else None
        fraction = _FRACTION.fullmatch(written) if isinstance(written, str) else None
        if fraction is None:
            return data
        return {**data, "code_rate": int(fraction["numerator"]) / int(fraction["denominator"])}

    @model_validator(mode="after")
    def _check_fixed_mcs(self) -> Self:
        if self.qam is None:
            if self.code_rate is not None:
                raise InputError("rate.qam: must be set together with rate.code_rate")
        elif self.code_rate is None and self.fec != "none":
            raise InputError('rate.code_rate: must be set together with rate.qam, unless rate.fec = "none"')
        elif self.qam > self.max_qam:
            raise InputError(f"rate.qam: {self.qam} is above rate.max_qam, {self.max_qam}")
        return self


class Tones(Settings):
    design: Literal["paper", "uniform", "matched", "smf", "optimal"] = Field(
        default="paper", description="of one mobile's power tones: paper | uniform | matched | smf | optimal"
    )


class Storage(Settings):
    """Each key takes one value, or one for each mobile."""

    capacitance_f: _Farads | _List[_Farads] | None = Field(
        default=None, description="a timeline's storage capacitor; 2.2 mF if unset"
    )
    on_v: _Volts | _List[_Volts] = Field(default=1.25, description="a mobile wakes at this voltage")
    off_v: _Volts | _List[_Volts] = Field(default=1.02, description="a mobile switches off at this voltage")
    max_v: _Volts | _List[_Volts] = Field(
        default=5, description="the capacitor is full at this voltage; further harvest is lost"
    )
    start_v: _Volts | _List[_Volts] = Field(default=0, description="the capacitor's voltage at the start")
    sleep_power_w: _Power | _List[_Power] = Field(default=0, description="drawn while off, leakage included")
    policy: _List[Literal["threshold", "adaptive"]] = Field(
        default=("threshold",),
        description="threshold (runs from on_v down to off_v) | adaptive (paces itself for the most data)",
    )

    @property
    def resolved_capacitance_f(self) -> float | tuple[float, ...]:
        return _DEFAULT_CAPACITANCE_F if self.capacitance_f is None else self.capacitance_f


class Run(Settings):
    symbols: int = Field(default=4000, ge=1, le=MAX_SYMBOLS, description="OFDM data symbols")
    per_element: bool = Field(default=False, description="make every array element's own samples (slow)")
