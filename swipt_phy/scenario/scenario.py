"""A whole scenario, with the paper's defaults for its configuration filled in."""

from __future__ import annotations

import math
from collections.abc import Mapping
from operator import attrgetter
from typing import Any, Literal, Self, TypeVar, get_args

from pydantic import Field, model_validator

from swipt_phy.base.errors import InputError
from swipt_phy.base.notices import Notice
from swipt_phy.base.records import report_module
from swipt_phy.base.seeds import Seeds
from swipt_phy.base.units import dbm_to_w, from_db
from swipt_phy.inputs import Settings
from swipt_phy.scenario.checks import (
    check_beside_response,
    check_element_count,
    check_files_were_read,
    check_resolved,
)
from swipt_phy.scenario.geometry import distances_from_first_site_m
from swipt_phy.scenario.impairments import Impairments
from swipt_phy.scenario.mobiles import (
    count_mobiles_and_subchannels,
    has_gain_table,
    has_one_subchannel_per_mobile,
)
from swipt_phy.scenario.rectenna import RectennaSettings
from swipt_phy.scenario.response.subcarriers import BinnedResponse, on_bins
from swipt_phy.scenario.sections import (
    BaseStation,
    ChannelSettings,
    Mobile,
    Rate,
    Run,
    Storage,
    Tones,
    effective_area_m2,
)
from swipt_phy.scenario.waveform import Waveform, load_waveform

PolicyName = Literal["paper", "optimal", "equal", "td-ipt", "time-switching", "sdma"]
POLICIES: tuple[str, ...] = get_args(PolicyName)
_PAPER_DISTANCES_M = (50.0, 80.0, 100.0, 150.0, 200.0)
KT_J = 1.380649e-23 * 290  # Boltzmann's constant times 290 K: the thermal noise density in W/Hz
S = TypeVar("S", bound=Settings)
# Keys whose values are worked out from another key, if that is given.
DERIVED_FROM = {
    "base_station.aperture_m2": "base_station.elements",
    "mobile.aperture_m2": "mobile.antenna_gain_dbi",
    "mobile.distances_m": "mobile.positions_m",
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
        base_station: its sites, each with the same array and the budget `power_w`.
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
    channel: ChannelSettings = Field(default_factory=ChannelSettings)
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
    def n_sites(self) -> int:
        positions_m = self.base_station.positions_m
        return 1 if positions_m is None else len(positions_m)

    @property
    def n_elements(self) -> int:
        """Of all sites together."""
        return self.n_sites * math.prod(self.array_shape)

    @property
    def total_power_w(self) -> float:
        """The budgets of all sites together."""
        return self.n_sites * self.base_station.power_w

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
        """The antennas that a mobile uses in each direction."""
        return 1 if self.is_full_duplex else self.mobile.antennas

    @property
    def array_area_m2(self) -> float:
        """One site's area in each direction. In full duplex it is half, unless there is one element."""
        station = self.base_station
        n_elements = math.prod(self.array_shape)
        if not self.is_full_duplex or n_elements == 1:
            return station.aperture_m2
        if station.element_gain_dbi is None:
            return station.aperture_m2 * 0.5
        # Elements of a stated gain cannot be halved: of an odd count, one is unused.
        share = (n_elements // 2) / n_elements
        return station.aperture_m2 * share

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
        """Whether there is any hardware impairment that a plan could know of. The excess loss is none."""
        impairments = self.impairments
        # One pair of weights is as good as MRC for a mobile with one antenna or one sub-channel.
        has_combiner_loss = impairments.combiner != "ideal" and not (
            self.is_full_duplex or has_one_subchannel_per_mobile(self)
        )
        has_self_interference = impairments.tone_cancellation != "ideal" and self.is_full_duplex
        return bool(
            impairments.radio
            or impairments.pa_backoff_db is not None
            or impairments.dac_bits
            or impairments.adc_bits
            or impairments.phase_noise_linewidth_hz
            or impairments.iq_gain_db
            or impairments.iq_phase_deg
            or impairments.has_offsets
            or impairments.uses_pilots
            or impairments.beam != "spherical"
            or impairments.pointing_error_deg
            or impairments.echo_delays_s
            or has_combiner_loss
            or has_self_interference
        )

    @property
    def plans_for_parts(self) -> bool:
        """Whether there are hardware impairments, and the plan takes them into account."""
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
        """Whether one mobile gets several tones, and the plan must look at their waveform.

        `is_own` says that the allocation is the user's, which may put power on any number of tones.
        """
        plans_for_diode = self.plans_for_rectenna and self.rectenna.model == "diode"
        may_spread_power = is_own or self.policy == "equal"
        is_multisine = self.tones.design != "paper" or (plans_for_diode and may_spread_power)
        return self.has_tones and self.users == "single" and is_multisine

    @property
    def plans_for_rectenna(self) -> bool:
        """Whether the rectenna is not ideal, and the plan takes that into account."""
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
        """One site's rows and columns of elements. An aperture is a square grid at λ/2, of 2 × 2 or more."""
        if self.channel.response:
            return (1, self.channel.response.n_elements // self.n_sites)
        if has_gain_table(self):
            return (1, 1)
        if self.base_station.elements:
            return self.base_station.elements
        n_rows = max(round(2 * math.sqrt(self.base_station.aperture_m2) / self.channel.wavelength_m), 2)
        return (n_rows, n_rows)

    def thermal_noise_w(self, noise_figure_db: float = 0) -> float:
        """Return k T F B at T = 290 K, where B is the width of a sub-channel's whole subcarriers."""
        numerology = self.resolved_waveform().numerology
        n_subcarriers: float = numerology.used_subcarriers // self.channel.subchannels
        if n_subcarriers == 0:  # `allocate` takes more sub-channels than there are subcarriers
            n_subcarriers = numerology.used_subcarriers / self.channel.subchannels
        return KT_J * from_db(noise_figure_db) * n_subcarriers * numerology.spacing_hz

    @property
    def file_notes(self) -> Mapping[str, Notice]:
        """Warnings about the files that it was read from, by the key that named each.

        They are no keys: copies and `load_scenario` pass them on, but they are neither stored nor compared.
        """
        return dict(self.__dict__.get("_file_notes", {}))

    def with_file_notes(self, notes: Mapping[str, Notice]) -> Self:
        copy = self.model_copy()
        copy.__dict__["_file_notes"] = dict(notes)
        return copy

    def derives(self, key: str) -> bool:
        """Whether this dotted key's value is worked out from another key, as `DERIVED_FROM` lists."""
        return key in DERIVED_FROM and attrgetter(DERIVED_FROM[key])(self) is not None

    def resolved_waveform(self) -> Waveform:
        return load_waveform(self.waveform) if isinstance(self.waveform, str) else self.waveform

    def resolved_impairments(self) -> Impairments:
        return self.impairments.for_waveform(self.resolved_waveform().numerology, self.channel.carrier_hz)

    def response_on_bins(self, *, uplink: bool = False) -> BinnedResponse:
        """Return the measured response on the FFT bins. Without an uplink of its own, it is reciprocal."""
        response = self.channel.response
        assert response is not None
        numerology = self.resolved_waveform().numerology
        return on_bins(response, self.channel.carrier_hz, numerology, uplink and bool(response.uplink))

    def _repr_html_(self) -> str:
        html: str = report_module("notebook").scenario_html(self)
        return html

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        """Fill in the defaults and the derived values, and check the whole.

        The records are frozen, so these steps write to the `__dict__` of copies. That also leaves the keys
        unset, so that they are worked out anew after an override.
        """
        check_files_were_read(self.channel)
        written = {key: attrgetter(key)(self) for key in DERIVED_FROM}
        self._fill_defaults()
        self._derive_distances()
        self._derive_array_area()
        self._fit_to_response()
        self._derive_antenna_area_and_noise()
        self._note_replaced(written)
        check_resolved(self)
        return self

    def _fill_defaults(self) -> None:
        """Take the paper's values for this configuration."""
        n_mobiles, n_subchannels = count_mobiles_and_subchannels(self)
        is_downlink = self.link == "downlink"
        self.__dict__.update(
            base_station=_with_defaults(self.base_station, power_w=20.0 if self.users == "multi" else 10.0),
            channel=_with_defaults(self.channel, subchannels=n_subchannels),
            rate=_with_defaults(self.rate, snr_threshold_db=30.0 if is_downlink else 7.0),
            mobile=_with_defaults(
                self.mobile,
                distances_m=default_distances_m(n_mobiles),
                circuit_power_w=dbm_to_w(10 if is_downlink else 5),
            ),
        )

    def _derive_distances(self) -> None:
        if self.mobile.positions_m is not None:
            self.mobile.__dict__["distances_m"] = distances_from_first_site_m(self)

    def _derive_array_area(self) -> None:
        """An element's area is that of its gain, or else its cell of the grid, (λ/2)²."""
        station = self.base_station
        if not station.elements:
            if station.element_gain_dbi is not None:
                raise InputError(
                    "base_station.element_gain_dbi: needs base_station.elements, as in [1, 1] for one antenna"
                )
            return
        n_elements = math.prod(station.elements)
        check_element_count(n_elements, "elements")
        if station.element_gain_dbi is None:
            element_m2 = self.channel.wavelength_m**2 / 4
        else:
            element_m2 = effective_area_m2(station.element_gain_dbi, self.channel.wavelength_m)
        station.__dict__["aperture_m2"] = n_elements * element_m2

    def _fit_to_response(self) -> None:
        response = self.channel.response
        if response is None:
            return
        self.__dict__["mobile"] = _with_defaults(self.mobile, antennas=response.n_antennas)
        check_beside_response(self, response)
        # These refuse a sweep that cannot give the waveform's bins.
        self.response_on_bins()
        if self.link == "uplink":
            self.response_on_bins(uplink=True)

    def _derive_antenna_area_and_noise(self) -> None:
        gain_dbi = self.mobile.antenna_gain_dbi
        if gain_dbi is not None:
            self.mobile.__dict__["aperture_m2"] = effective_area_m2(gain_dbi, self.channel.wavelength_m)
        if self.channel.noise_figure_db is not None:
            self.channel.__dict__["noise_w"] = self.thermal_noise_w(self.channel.noise_figure_db)

    def _note_replaced(self, written: dict[str, Any]) -> None:
        """List the keys whose written value a derived one hides, so that a stored scenario warns again."""
        replaced = []
        for key in filter(self.derives, DERIVED_FROM):
            is_default = _are_close(written[key], field_default(key))
            is_as_derived = _are_close(written[key], attrgetter(key)(self))
            if key in self.replaced or not (is_default or is_as_derived):
                replaced.append(key)
        self.__dict__["replaced"] = tuple(replaced)
        if replaced:
            self.model_fields_set.add("replaced")


def _are_close(first: Any, second: Any) -> bool:
    """Compare two numbers, or two tuples of them."""
    if isinstance(first, tuple):
        return len(first) == len(second) and all(map(math.isclose, first, second))
    return math.isclose(first, second)


def field_default(key: str) -> Any:
    """Return the default that a section declares for a dotted key, whatever the configuration."""
    section, name = key.split(".")
    section_type: Any = Scenario.model_fields[section].default_factory
    return section_type.model_fields[name].default


def has_fading(scenario: Scenario) -> bool:
    return scenario.has_geometry and (scenario.is_selective or scenario.channel.flat_fading.variance > 0)


def default_distances_m(n_mobiles: int) -> tuple[float, ...]:
    """Return the paper's distances for one mobile or five, and otherwise even steps from 50 to 200 m."""
    if n_mobiles == 1:
        return (100.0,)
    if n_mobiles == len(_PAPER_DISTANCES_M):
        return _PAPER_DISTANCES_M
    return tuple(50 + 150 * mobile / (n_mobiles - 1) for mobile in range(n_mobiles))


def _with_defaults(section: S, **defaults: Any) -> S:
    """Fill in keys that the user left out. They stay unset, so that an override can change them again."""
    copy = section.model_copy()
    copy.__dict__.update({key: value for key, value in defaults.items() if key not in copy.model_fields_set})
    return copy
