"""A whole scenario, with the paper's defaults for its configuration filled in."""

from __future__ import annotations

import math
from collections.abc import Mapping
from operator import attrgetter
from typing import Any, Literal, Self, TypeVar, get_args

from pydantic import Field, model_validator

from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_ELEMENTS
from swipt_phy.base.records import report_module
from swipt_phy.base.seeds import Seeds
from swipt_phy.base.units import dbm_to_w, from_db
from swipt_phy.inputs import Settings
from swipt_phy.scenario.impairments import Impairments
from swipt_phy.scenario.mobiles import check_sharing, check_storage, counts, has_gain_table, has_one_each
from swipt_phy.scenario.rectenna import RectennaSettings
from swipt_phy.scenario.response.conflicts import refuse_conflicts
from swipt_phy.scenario.response.record import Reading
from swipt_phy.scenario.response.subcarriers import OnBins, on_bins
from swipt_phy.scenario.sections import BaseStation, Channel, Mobile, Rate, Run, Storage, Tones
from swipt_phy.scenario.waveform import Waveform, load_waveform

PolicyName = Literal["paper", "optimal", "equal", "td-ipt", "time-switching", "sdma"]
POLICIES: tuple[str, ...] = get_args(PolicyName)
_PAPER_DISTANCES_M = (50.0, 80.0, 100.0, 150.0, 200.0)
KT_J = 1.380649e-23 * 290
S = TypeVar("S", bound=Settings)
# Keys whose values are worked out from another key, if that is given.
DERIVED_FROM = {
    "base_station.aperture_m2": "base_station.elements",
    "mobile.aperture_m2": "mobile.antenna_gain_dbi",
    "channel.noise_w": "channel.noise_figure_db",
}


class Scenario(Settings):
    """Everything that fixes a run. It is frozen: make one, or a changed copy, with `load_scenario`.

    Its attributes are the keys and tables of a scenario's file, and their names end in their units.
    docs/reference/scenario.md lists them all.

    Attributes:
        users: "single" or "multi".
        link: the data's direction, "downlink" or "uplink".
        policy: the name of the power control.
        base_station: its array, and its budget `power_w`.
        mobile: the mobiles' `distances_m` and `circuit_power_dbm`.
        seed: fixes the channel draw, data and noise.

    Example:
        >>> scenario = sp.load_scenario("multi-uplink-fixed")
        >>> scenario.link, scenario.n_mobiles
        ('uplink', 5)
    """

    format: Literal[1] = Field(default=1, description="version of this file's format")
    users: Literal["single", "multi"] = Field(default="single", description="single | multi (OFDMA)")
    link: Literal["downlink", "uplink"] = Field(
        default="downlink", description="the direction of the data: downlink | uplink"
    )
    coding: Literal["variable", "fixed"] = Field(
        default="variable", description="variable (adaptive MCS) | fixed"
    )
    policy: PolicyName = Field(default="paper", description=" | ".join(POLICIES))
    waveform: str | Waveform = Field(default="default", description="a name from `swipt list`, or a path")
    seed: int = Field(default=0, ge=0, lt=2**63, description="fixes the channel draw, data and noise")

    base_station: BaseStation = Field(default_factory=BaseStation)
    mobile: Mobile = Field(default_factory=Mobile)
    channel: Channel = Field(default_factory=Channel)
    rate: Rate = Field(default_factory=Rate)
    tones: Tones = Field(default_factory=Tones)
    rectenna: RectennaSettings = Field(default_factory=RectennaSettings)
    impairments: Impairments = Field(default_factory=Impairments)
    storage: Storage = Field(default_factory=Storage)
    run: Run = Field(default_factory=Run)
    replaced: tuple[str, ...] = Field(default=(), description="keys whose values another key has replaced")

    @property
    def configuration(self) -> str:
        return f"{self.users}-{self.link}-{self.coding}"

    @property
    def n_mobiles(self) -> int:
        return len(self.mobile.distances_m)

    @property
    def has_measured_gains(self) -> bool:
        return self.channel.downlink_gains is not None

    @property
    def has_geometry(self) -> bool:
        """Whether the channel comes from apertures, distances and angles, not from a measurement."""
        return not self.has_measured_gains and self.channel.response is None

    @property
    def is_selective(self) -> bool:
        """Whether the channel changes within a sub-channel."""
        response = self.channel.response
        return self.channel.profile != "paper" or (response is not None and not response.is_flat)

    @property
    def n_antennas(self) -> int:
        """Of a mobile, in each direction."""
        return 1 if self.is_full_duplex else self.mobile.antennas

    @property
    def array_area_m2(self) -> float:
        """In each direction. In full duplex that is half, unless a lone element serves both."""
        station, n_elements = self.base_station, math.prod(self.array_shape)
        if not self.is_full_duplex or n_elements == 1:
            return station.aperture_m2
        # Elements of a stated gain cannot be halved: of an odd count, one rests.
        return station.aperture_m2 * (
            0.5 if station.element_gain_dbi is None else n_elements // 2 / n_elements
        )

    @property
    def divides_slot(self) -> bool:
        """Whether tones and data take turns."""
        return self.policy in ("td-ipt", "time-switching")

    @property
    def is_full_duplex(self) -> bool:
        """Whether tones and uplink data share the time, each with half the array and one antenna."""
        return self.link == "uplink" and not self.divides_slot

    @property
    def has_tones(self) -> bool:
        """Whether mobiles live on power tones rather than on a share of the data signal."""
        return self.link == "uplink" or self.divides_slot

    @property
    def has_real_parts(self) -> bool:
        """Whether any impairment that a plan could know is on."""
        parts = self.impairments
        return any(
            (
                parts.radio, parts.pa_backoff_db is not None, parts.dac_bits, parts.adc_bits,
                parts.phase_noise_linewidth_hz, parts.iq_gain_db, parts.iq_phase_deg, parts.has_offsets,
                parts.uses_pilots, parts.beam != "spherical", parts.pointing_error_deg, parts.echo_delays_s,
                parts.combiner != "ideal" and not (self.is_full_duplex or has_one_each(self)),
                parts.tone_cancellation != "ideal" and self.is_full_duplex,
            )
        )  # fmt: skip

    @property
    def plans_for_parts(self) -> bool:
        return self.impairments.aware and self.has_real_parts

    @property
    def plans_each_draw(self) -> bool:
        """Whether a plan needs more than the gains, so that draws cannot be solved together."""
        return self.plans_for_parts or self.is_selective or self.shapes_tones() or self.may_overdrive

    @property
    def may_overdrive(self) -> bool:
        """Whether the plan knows a rectenna whose output can fall as its tones grow."""
        return self.has_tones and self.plans_for_rectenna and self.rectenna.model == "curve"

    def shapes_tones(self, *, is_own: bool = False) -> bool:
        """Whether one mobile gets several tones, and the plan must look at their waveform."""
        is_diode = self.plans_for_rectenna and self.rectenna.model == "diode"
        has_several = self.tones.design != "paper" or (is_diode and (is_own or self.policy == "equal"))
        return self.has_tones and self.users == "single" and has_several

    @property
    def plans_for_rectenna(self) -> bool:
        return (self.rectenna.aware or self.impairments.aware) and self.rectenna.model != "ideal"

    @property
    def hides_rectenna(self) -> bool:
        """Whether the plan takes a real rectenna for an ideal one."""
        return self.rectenna.model != "ideal" and not self.plans_for_rectenna

    @property
    def seeds(self) -> Seeds:
        return Seeds(self.seed, self.channel.draw)

    @property
    def array_shape(self) -> tuple[int, int]:
        if self.channel.response:
            return (1, self.channel.response.n_elements)
        if has_gain_table(self):
            return (1, 1)
        side = max(round(2 * math.sqrt(self.base_station.aperture_m2) / self.channel.wavelength_m), 2)
        return self.base_station.elements or (side, side)

    def thermal_noise_w(self, noise_figure_db: float = 0) -> float:
        """Of a sub-channel, at 290 K."""
        numerology, n_subchannels = self.resolved_waveform().numerology, self.channel.subchannels
        # `allocate` takes more sub-channels than there are subcarriers.
        width = numerology.used_subcarriers // n_subchannels or numerology.used_subcarriers / n_subchannels
        return KT_J * from_db(noise_figure_db) * width * numerology.spacing_hz

    @property
    def file_notes(self) -> Mapping[str, str]:
        """Warnings about the files that it was read from, by the key that named each.

        They are no keys: copies and `load_scenario` pass them on, but they are neither stored nor compared.
        """
        return dict(self.__dict__.get("_file_notes", {}))

    def with_file_notes(self, notes: Mapping[str, str]) -> Self:
        copy = self.model_copy()
        copy.__dict__["_file_notes"] = dict(notes)
        return copy

    def derives(self, key: str) -> bool:
        return key in DERIVED_FROM and attrgetter(DERIVED_FROM[key])(self) is not None

    def resolved_waveform(self) -> Waveform:
        return load_waveform(self.waveform) if isinstance(self.waveform, str) else self.waveform

    def resolved_impairments(self) -> Impairments:
        return self.impairments.for_waveform(self.resolved_waveform().numerology, self.channel.carrier_hz)

    def response_on_bins(self, *, uplink: bool = False) -> OnBins:
        response, numerology = self.channel.response, self.resolved_waveform().numerology
        assert response is not None
        return on_bins(response, self.channel.carrier_hz, numerology, uplink and bool(response.uplink))

    def _repr_html_(self) -> str:
        html: str = report_module("notebook").scenario_html(self)
        return html

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        self._check_files_were_read()
        given = {key: attrgetter(key)(self) for key in DERIVED_FROM}
        n_mobiles, n_subchannels = counts(self)
        station = _defaulted(self.base_station, power_w=20.0 if self.users == "multi" else 10.0)
        if station.elements:
            self._check_elements(math.prod(station.elements), "elements")
            gain_dbi = station.element_gain_dbi
            element_m2 = self.channel.wavelength_m**2 / 4 if gain_dbi is None else self._area_m2(gain_dbi)
            station.__dict__["aperture_m2"] = math.prod(station.elements) * element_m2
        elif station.element_gain_dbi is not None:
            raise InputError(
                "base_station.element_gain_dbi: needs base_station.elements, as in [1, 1] for one antenna"
            )
        downlink = self.link == "downlink"
        self.__dict__.update(
            base_station=station,
            channel=_defaulted(self.channel, subchannels=n_subchannels),
            rate=_defaulted(self.rate, snr_threshold_db=30.0 if downlink else 7.0),
            mobile=_defaulted(
                self.mobile,
                distances_m=default_distances_m(n_mobiles),
                circuit_power_w=dbm_to_w(10 if downlink else 5),
            ),
        )
        if response := self.channel.response:
            self.__dict__["mobile"] = _defaulted(self.mobile, antennas=response.n_antennas)
            refuse_conflicts(response, self.channel, self.mobile, self.impairments)
            for uplink in {False, not downlink}:
                self.response_on_bins(uplink=uplink)
        if self.mobile.antenna_gain_dbi is not None:
            self.mobile.__dict__["aperture_m2"] = self._area_m2(self.mobile.antenna_gain_dbi)
        if self.channel.noise_figure_db is not None:
            self.channel.__dict__["noise_w"] = self.thermal_noise_w(self.channel.noise_figure_db)
        self._note_replaced(given)
        self._check_elements(math.prod(self.array_shape), "aperture_m2")
        if self.channel.profile != "paper" and self.has_measured_gains:
            raise InputError(
                "channel.profile: measured gains replace the channel model; remove the profile or the gains"
            )
        self._check_mobile_lists()
        self._check_mean_gain()
        return self

    def _note_replaced(self, given: dict[str, float]) -> None:
        """A derived value hides the given one. The note lets a stored scenario repeat its warning."""
        replaced = []
        for key in filter(self.derives, DERIVED_FROM):
            section, name = key.split(".")
            default = type(getattr(self, section)).model_fields[name].default
            is_lost = not any(math.isclose(given[key], each) for each in (default, attrgetter(key)(self)))
            replaced += [key] * (is_lost or key in self.replaced)
        self.__dict__["replaced"] = tuple(replaced)
        if replaced:
            self.model_fields_set.add("replaced")

    def _check_files_were_read(self) -> None:
        for key in ("gains_file", "response_file"):
            if getattr(self.channel, key) is not None:
                raise InputError(f"channel.{key}: only load_scenario reads files; make the scenario with it")
        for key in Reading.model_fields:
            if getattr(self.channel, key) is not None:
                raise InputError(
                    f"channel.{key}: says how to read a response file, but there is none; name it in "
                    "channel.response_file"
                )

    def _area_m2(self, gain_dbi: float) -> float:
        return from_db(gain_dbi) * self.channel.wavelength_m**2 / (4 * math.pi)

    def _check_elements(self, n_elements: int, key: str) -> None:
        if n_elements > MAX_ELEMENTS:
            raise InputError(f"base_station.{key}: gives {n_elements} elements; the limit is {MAX_ELEMENTS}")

    def _check_mobile_lists(self) -> None:
        for key in ("mobile_cfo_hz", "mobile_delay_s"):
            if (count := len(getattr(self.impairments, key))) not in (0, 1, self.n_mobiles):
                raise InputError(
                    f"impairments.{key}: has {count} values, but mobile.distances_m has {self.n_mobiles}"
                )
        check_sharing(self)
        check_storage(self)

    def _check_mean_gain(self) -> None:
        if not self.has_geometry:
            return
        areas_m4 = self.array_area_m2 * self.mobile.aperture_m2 * self.n_antennas
        mean_fading = 1 if self.is_selective else 1 + self.channel.fading_variance
        least_m = math.sqrt(areas_m4 * mean_fading) / self.channel.wavelength_m
        if (nearest_m := min(self.mobile.distances_m)) < least_m:
            raise InputError(
                f"mobile.distances_m: at {nearest_m:g} m the path gain passes 1, so a mobile would receive "
                f"more than is sent; these antennas need more than {least_m:.3g} m"
            )
        if nearest_m < (diagonal_m := math.hypot(*self.array_shape) * self.channel.wavelength_m / 2):
            raise InputError(
                f"mobile.distances_m: at {nearest_m:g} m the elements are not equally far from the mobile, "
                f"as the gain formula assumes; move it to at least the array's diagonal, {diagonal_m:.3g} m"
            )
        # An array is focused, but one antenna is not: at A / λ a square aperture is 0.5 dB short of its gain.
        for key, gain_dbi in (
            ("base_station.element_gain_dbi", self.base_station.element_gain_dbi),
            ("mobile.antenna_gain_dbi", self.mobile.antenna_gain_dbi),
        ):
            if gain_dbi and nearest_m < (far_m := self._area_m2(gain_dbi) / self.channel.wavelength_m):
                raise InputError(
                    f"mobile.distances_m: {nearest_m:g} m is in the near field of an antenna of "
                    f"{gain_dbi:g} dBi ({key}), which has that gain only beyond {far_m:.3g} m"
                )


def has_fading(scenario: Scenario) -> bool:
    return scenario.has_geometry and (scenario.is_selective or scenario.channel.fading_variance > 0)


def default_distances_m(n_mobiles: int) -> tuple[float, ...]:
    if n_mobiles == 1:
        return (100.0,)
    if n_mobiles == len(_PAPER_DISTANCES_M):
        return _PAPER_DISTANCES_M
    return tuple(50 + 150 * mobile / (n_mobiles - 1) for mobile in range(n_mobiles))


def _defaulted(section: S, **defaults: Any) -> S:
    """Fill in keys that the user left out. They stay unset, so that an override can change them again."""
    copy = section.model_copy()
    copy.__dict__.update({key: value for key, value in defaults.items() if key not in copy.model_fields_set})
    return copy
