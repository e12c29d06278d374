"""Warnings of idle keys: those that differ from their defaults and have no effect.

Each `Rule` names some keys, the condition on the scenario `s` under which they are idle, and the reason that
the user is given. Values decide, never whether a key was written.
"""

import functools
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from swipt_phy.base.notices import Notice
from swipt_phy.inputs import Settings
from swipt_phy.scenario.geometry import diagonal_m, geometry_of
from swipt_phy.scenario.mobiles import has_gain_table, has_one_subchannel_per_mobile, is_always_on, per_mobile
from swipt_phy.scenario.scenario import DERIVED_FROM, Scenario, field_default, has_fading


class Rule(NamedTuple):
    keys: str  # separated by spaces; "section." stands for all of a section's
    holds: Callable[[Scenario], object]
    reason: str  # follows "… has no effect"


_GEOMETRY_KEYS = (
    "base_station.aperture_m2 base_station.elements base_station.facing_deg mobile.distances_m "
    "mobile.angles_deg mobile.positions_m"
)
# What steering a beam needs.
ARRAY_KEYS = (*_GEOMETRY_KEYS.split(), "impairments.beam", "impairments.pointing_error_deg")
# What acts on a user's own beams, though not on a focused one.
OWN_BEAM_KEYS = ("mobile.angles_deg",)
_PATH_GAIN_KEYS = (
    "base_station.element_gain_dbi base_station.element_pattern mobile.aperture_m2 mobile.antenna_gain_dbi "
    "channel.path_loss_exponent channel.reference_distance_m channel.shadowing_db channel.k_factor "
    "channel.k_factor_db channel.fading_variance channel.scatterers"
)
# Reasons that several rules share.
_MEASURED = "on a measured channel, which replaces the geometry and the fading"
_EQUAL = "under the policy equal, which optimises nothing"
_MEASURED_RATES = "on these rates, as the measured channel replaces the model"
_NO_SAMPLES = "at the analytic level, which makes no samples: use the waveform level"


def _is_focused(s: Scenario) -> bool:
    return s.impairments.beam == "spherical" and not s.impairments.pointing_error_deg


def _has_element_distances(s: Scenario) -> bool:
    return bool(geometry_of(s).has_element_distances.any())


def _is_isotropic(s: Scenario) -> bool:
    return math.prod(s.array_shape) == 1 and s.base_station.element_pattern == "flat"


def _all_at_broadside(s: Scenario) -> bool:
    """Whether every element sees every mobile there."""
    geometry = geometry_of(s)
    if _has_element_distances(s) and math.prod(s.array_shape) > 1:
        return False
    return not (geometry.azimuths_deg.any() or geometry.elevations_deg.any())


def _all_within_reference(s: Scenario) -> bool:
    """Whether no element is farther from a mobile than the reference distance."""
    farthest_m = geometry_of(s).distances_m.max()
    if _has_element_distances(s):
        farthest_m += diagonal_m(s) / 2
    return bool(farthest_m <= s.channel.reference_distance_m)


def _angles_set_gains(s: Scenario) -> bool:
    """Whether a mobile's angle changes its gain under a perfect beam."""
    has_near_field = _has_element_distances(s) and s.n_elements > 1
    return has_near_field or s.base_station.element_pattern == "cosine"


def _ignores_array(s: Scenario) -> bool:
    """Whether beams are perfect, and no impairment lets one of them disturb another."""
    return has_gain_table(s) or (_is_focused(s) and (s.n_mobiles == 1 or not s.has_real_parts))


def _values_for_roles(s: Scenario, key: str, *roles: str) -> npt.NDArray[Any]:
    """Return a key's values for the mobiles that have one of these roles."""
    return per_mobile(s, key)[np.isin(per_mobile(s, "mobile.roles"), roles)]


def _data_weights(s: Scenario) -> npt.NDArray[Any]:
    return _values_for_roles(s, "mobile.weights", "both", "data")


def _sends_from_battery(s: Scenario) -> bool:
    return s.link == "uplink" and "data" in s.mobile.roles


def _plans_with_beams(s: Scenario) -> bool:
    """The paper's algorithms take no notice of where a beam's power goes, if not to its own mobile."""
    may_share = s.n_mobiles > 1 and s.policy not in ("paper", "td-ipt")
    return may_share or s.plans_for_parts


def _ignores_waveform(s: Scenario) -> bool:
    """A diode's plan depends on the waveform's shape, and so do multipath and thermal noise."""
    has_diode = s.plans_for_rectenna and s.rectenna.model == "diode"
    return not (has_diode or s.plans_each_draw or s.channel.noise_figure_db is not None)


# The first rule that holds for a key gives its reason. A rectenna's keys of another model are refused.
RULES = (
    Rule(
        "storage. mobile.speed_m_per_s",
        lambda _: True,
        "outside `timeline`, the only command that uses [storage] and the mobiles' speed",
    ),
    Rule("channel.snapshot_s", lambda _: True, "outside `timeline`, the only command that follows time"),
    # The channel.
    Rule(f"{_GEOMETRY_KEYS} {_PATH_GAIN_KEYS}", lambda s: s.channel.response, _MEASURED),
    Rule(_PATH_GAIN_KEYS, lambda s: s.has_measured_gains, _MEASURED),
    Rule(_GEOMETRY_KEYS, lambda s: s.has_measured_gains and _ignores_array(s), _MEASURED),
    Rule(
        "base_station.positions_m",
        lambda s: not s.has_geometry and s.n_sites == 1 and (_ignores_array(s) or not s.mobile.positions_m),
        _MEASURED,
    ),
    Rule(
        "mobile.angles_deg",
        lambda s: s.mobile.positions_m,
        "together with mobile.positions_m, which replaces it",
    ),
    *(
        Rule(key, functools.partial(Scenario.derives, key=key), f"together with {source}, which replaces it")
        for key, source in DERIVED_FROM.items()
    ),
    Rule(
        "channel.fading_variance channel.k_factor channel.k_factor_db",
        lambda s: s.is_selective,
        "together with channel.profile, which replaces it",
    ),
    Rule(
        "channel.fading_variance",
        lambda s: s.channel.has_k_factor,
        "together with channel.k_factor, which replaces it",
    ),
    Rule(
        "channel.reference_distance_m",
        lambda s: s.channel.path_loss_exponent == 2,
        "in free space, where channel.path_loss_exponent is 2",
    ),
    Rule(
        "channel.path_loss_exponent",
        _all_within_reference,
        "with every mobile within channel.reference_distance_m",
    ),
    Rule(
        "channel.scatterers impairments.combiner",
        lambda s: not (s.is_selective or s.channel.flat_fading.variance),
        "without fading",
    ),
    Rule(
        "channel.delay_spread_s",
        lambda s: not (isinstance(s.channel.profile, str) and s.channel.profile.startswith("tdl")),
        "unless channel.profile is one of the tdl profiles",
    ),
    Rule(
        "channel.noise_before_splitter",
        lambda s: s.has_tones,
        "on the SNR where mobiles harvest from power tones, as no data signal is split",
    ),
    Rule(
        "channel.noise_before_splitter",
        lambda s: "both" not in s.mobile.roles,
        'on the SNR unless a mobile has the role "both", as no other splits its signal',
    ),
    # The antennas.
    Rule(
        "base_station.positions_m",
        lambda s: s.n_elements == 1 and not s.mobile.positions_m,
        "with one antenna and no mobile.positions_m, as the mobiles' distances count from it",
    ),
    Rule(
        "base_station.facing_deg",
        lambda s: s.n_sites == 1 and not s.mobile.positions_m,
        "with one site and no mobile.positions_m, as the mobiles' angles count from its broadside",
    ),
    Rule(
        "base_station.facing_deg",
        lambda s: _is_isotropic(s) and s.mobile.positions_m,
        'on single antennas, unless base_station.element_pattern = "cosine"',
    ),
    Rule(
        "base_station.element_pattern",
        _all_at_broadside,
        "with every mobile at broadside",
    ),
    Rule(
        "mobile.angles_deg",
        lambda s: (s.n_elements == 1 or (s.n_mobiles == 1 and _is_focused(s))) and not _angles_set_gains(s),
        'with one element, or one mobile in a focused beam, unless base_station.element_pattern = "cosine"',
    ),
    Rule(
        "impairments.beam impairments.pointing_error_deg",
        lambda s: math.prod(s.array_shape) == 1 and s.impairments.beam != "trained",
        "on a base station with one antenna",
    ),
    Rule(
        "mobile.antennas impairments.combiner",
        lambda s: s.is_full_duplex,
        "in full duplex, where a mobile uses one antenna for each direction",
    ),
    Rule(
        "impairments.combiner",
        lambda s: s.n_antennas == 1 or has_one_subchannel_per_mobile(s) or s.channel.subchannels == 1,
        "unless a mobile has two antennas and several sub-channels",
    ),
    Rule(
        "impairments.combiner",
        lambda s: s.has_measured_gains,
        "on measured gains, which are the same at both antennas",
    ),
    # The mobiles.
    Rule(
        "mobile.weights",
        lambda s: len(set(_data_weights(s))) <= 1,
        "unless it differs between mobiles that have data",
    ),
    Rule(
        "channel.owners",
        lambda s: s.channel.owners == "chosen" and _data_weights(s).size <= 1,
        "unless there are several mobiles with data to choose from",
    ),
    Rule(
        "mobile.always_on",
        lambda s: np.any(s.mobile.always_on) and not is_always_on(s).any(),
        'except on a mobile with the role "both"',
    ),
    Rule(
        "mobile.cancellation",
        lambda _: True,
        "unless streams of your own Allocation share a sub-channel",
    ),
    Rule("mobile.weights", lambda s: s.policy == "equal", _EQUAL),
    Rule("channel.owners", lambda s: s.policy == "equal" and s.channel.owners == "chosen", _EQUAL),
    Rule(
        "mobile.transmit_power_w",
        lambda s: not _sends_from_battery(s),
        'unless a mobile with the role "data" sends in an uplink',
    ),
    Rule(
        "mobile.circuit_power_w",
        lambda s: (
            set(s.mobile.roles) == {"data"}
            and (s.link == "downlink" or s.mobile.transmit_power_w is not None)
        ),
        "where every mobile has a battery",
    ),
    # Power and rate.
    Rule(
        "mobile.power_margin_db",
        lambda s: not _values_for_roles(s, "mobile.circuit_power_w", "both", "energy").any(),
        "where no circuit needs harvested power",
    ),
    Rule("rate.snr_threshold_db", lambda s: s.coding == "variable", 'unless coding = "fixed"'),
    Rule("rate.margin_db rate.max_qam", lambda s: s.rate.qam, "on the fixed MCS of rate.qam"),
    Rule("rate.code_rate", lambda s: s.rate.fec == "none", 'with rate.fec = "none"'),
    Rule("tones.design", lambda s: not s.has_tones, "on a link that sends no power tones"),
    Rule(
        "tones.design",
        lambda s: s.users == "multi",
        "with many users, as it designs the tones for a single mobile",
    ),
    Rule("rectenna.aware", lambda s: s.rectenna.model == "ideal", "with the ideal rectenna"),
    Rule(
        "impairments.aware",
        lambda s: not s.has_real_parts and s.rectenna.model == "ideal",
        "without hardware impairments or a non-ideal rectenna to plan for",
    ),
    # An impairment's settings, without that impairment.
    Rule(
        "impairments.pa_smoothness",
        lambda s: s.impairments.pa_backoff_db is None,
        "without impairments.pa_backoff_db",
    ),
    Rule(
        "impairments.dac_headroom_db",
        lambda s: not (s.impairments.dac_bits or s.impairments.radio),
        "without impairments.dac_bits or a radio",
    ),
    Rule(
        "impairments.adc_headroom_db",
        lambda s: not (s.impairments.adc_bits or s.impairments.radio),
        "without impairments.adc_bits or a radio",
    ),
    Rule(
        "impairments.auto_headroom",
        lambda s: not (s.impairments.aware and (s.impairments.headrooms_db or s.impairments.radio)),
        "without impairments.aware and a DAC or ADC",
    ),
    Rule(
        "impairments.iq_side",
        lambda s: not (s.impairments.iq_gain_db or s.impairments.iq_phase_deg),
        "without impairments.iq_gain_db or iq_phase_deg",
    ),
    Rule(
        "impairments.training_power_w impairments.training_symbols",
        lambda s: s.impairments.beam != "trained",
        'unless impairments.beam = "trained"',
    ),
    Rule(
        "impairments.tone_isolation_db impairments.tone_cancellation",
        lambda s: not s.is_full_duplex,
        "unless tones and uplink data share the time (full duplex)",
    ),
    Rule(
        "impairments.tone_isolation_db",
        lambda s: (
            s.impairments.tone_cancellation == "ideal" and not (s.impairments.adc_bits or s.impairments.radio)
        ),
        "where the tones' self-interference is cancelled ideally and the ADC is ideal",
    ),
)

# What a sweep at the analytic level cannot see, besides. These apply to its swept keys alone.
ANALYTIC_RULES = (
    Rule(
        "impairments.excess_loss_db run. rate.fec rate.max_qam rate.margin_db rate.qam rate.code_rate",
        lambda _: True,
        _NO_SAMPLES,
    ),
    Rule("impairments.", lambda s: not s.impairments.aware, f"{_NO_SAMPLES}, or set impairments.aware"),
    Rule(
        f"{_GEOMETRY_KEYS} mobile.antennas seed",
        lambda s: not (s.has_geometry or s.plans_for_parts),
        _MEASURED_RATES,
    ),
    Rule(
        "channel.draw",
        lambda s: not (s.has_geometry or s.plans_for_parts or s.channel.snapshots),
        _MEASURED_RATES,
    ),
    Rule(
        "channel.carrier_hz",
        lambda s: s.has_measured_gains and not (s.plans_for_parts or s.rectenna.model == "matched"),
        _MEASURED_RATES,
    ),
    Rule(
        "mobile.angles_deg",
        lambda s: not (_angles_set_gains(s) or _plans_with_beams(s)),
        _NO_SAMPLES,
    ),
    Rule("waveform waveform.", _ignores_waveform, _NO_SAMPLES),
)

# A timeline's own, which come before the others.
_TIMELINE_RULES = (
    Rule("channel.snapshot_s", lambda s: not s.channel.snapshots, "on a channel without snapshots"),
    Rule(
        "channel.snapshot_s",
        lambda s: s.channel.snapshots and s.channel.snapshots.has_times,
        "on a table with times of its own",
    ),
    Rule("mobile.speed_m_per_s", lambda s: not has_fading(s), "without fading"),
    Rule("mobile.power_margin_db mobile.weights tones.design", lambda _: True, "in a timeline"),
    Rule(
        "channel.owners",
        lambda s: s.channel.owners == "chosen",
        "in a timeline, which gives the sub-channels to the mobiles in turn",
    ),
    Rule("mobile.transmit_power_w", lambda s: s.link == "downlink", "in a downlink"),
)
# How the keys begin that a timeline may use where `RULES` call them idle.
_TIMELINE_KEY_PREFIXES = (
    "storage.",
    "channel.snapshot_s",
    "mobile.speed",
    "mobile.transmit",
    "mobile.circuit",
    "mobile.angles",
    "rectenna.aware",
)


def timeline_idle_key_warnings(
    scenario: Scenario, *, makes_samples: bool, has_own_policy: bool
) -> list[Notice]:
    """Warn of a timeline's idle keys. `has_own_policy` means that the policy is a user's."""
    keys = changed_keys(scenario)
    reason_by_key = idle_reasons(
        scenario, (key for key in keys if not key.startswith(_TIMELINE_KEY_PREFIXES))
    )
    reason_by_key |= idle_reasons(scenario, keys, _TIMELINE_RULES)
    if "impairments.excess_loss_db" in keys and not makes_samples:
        reason_by_key["impairments.excess_loss_db"] = _NO_SAMPLES
    if has_own_policy:
        reason_by_key.pop("mobile.cancellation", None)
    if "storage.policy" in keys and has_own_policy:
        reason_by_key["storage.policy"] = "with your own policy, which replaces it"
    return warnings_from_reasons(reason_by_key)


def idle_key_warnings(scenario: Scenario, in_use: Collection[str] = ()) -> list[Notice]:
    """Warn of the changed keys that have no effect. The caller has a use of its own for those `in_use`."""
    return warnings_from_reasons(
        idle_reasons(scenario, (key for key in changed_keys(scenario) if key not in in_use))
    )


def changed_keys(scenario: Scenario) -> list[str]:
    """Return the sections' keys that differ from the defaults of the scenario's configuration."""
    defaults = _default_scenario(scenario.users, scenario.link, scenario.n_mobiles)
    derived = {key for key in DERIVED_FROM if scenario.derives(key)}
    # In full duplex the only other value, 1, is what each direction uses.
    if scenario.channel.response or scenario.is_full_duplex:
        derived.add("mobile.antennas")
    changed = []
    for section_name, section in scenario:
        if not isinstance(section, Settings) or section_name == "waveform":
            continue
        default_section = getattr(defaults, section_name)
        if vars(section) == vars(default_section):
            continue
        for name, value in section:
            key = f"{section_name}.{name}"
            if key not in derived and _differ(value, getattr(default_section, name)):
                changed.append(key)
    return [*changed, *scenario.replaced]


def idle_reasons(scenario: Scenario, keys: Iterable[str], rules: Iterable[Rule] = RULES) -> dict[str, str]:
    """Return why each of these keys has no effect, and leave out those that may have one."""
    keys = list(keys)
    named = {*keys, *(key.partition(".")[0] + "." for key in keys)}
    rules_that_hold = [
        (rule.keys.split(), rule.reason)
        for rule in rules
        if not named.isdisjoint(rule.keys.split()) and rule.holds(scenario)
    ]
    reason_by_key = {}
    for key in keys:
        whole_section = key.partition(".")[0] + "."
        for rule_keys, reason in rules_that_hold:
            if (key in rule_keys or whole_section in rule_keys) and not _switches_planner(scenario, key):
                reason_by_key[key] = reason
                break
    return reason_by_key


def warnings_from_reasons(reason_by_key: Mapping[str, str]) -> list[Notice]:
    """Return one warning for each reason, which names all its keys."""
    warnings = []
    for reason in dict.fromkeys(reason_by_key.values()):
        keys = [key for key in reason_by_key if reason_by_key[key] == reason]
        subject = f"{', '.join(keys[:-1])} and {keys[-1]} have" if len(keys) > 1 else f"{keys[0]} has"
        warnings.append(Notice(f"{subject} no effect {reason}.", "idle key", code="idle-key"))
    return warnings


def _switches_planner(scenario: Scenario, key: str) -> bool:
    """Whether this key alone brings in the planner for hardware impairments, whose margin is an effect."""
    section, _, name = key.partition(".")
    if section != "impairments" or not scenario.plans_for_parts:
        return False
    without_key = scenario.impairments.model_copy(update={name: field_default(key)})
    return not scenario.model_copy(update={"impairments": without_key}).plans_for_parts


@functools.lru_cache(maxsize=8)
def _default_scenario(users: str, link: str, n_mobiles: int) -> Scenario:
    return Scenario.parse({"users": users, "link": link, "channel": {"subchannels": n_mobiles}})


def _differ(value: object, default: object) -> bool:
    value = _collapsed(value)
    default = _collapsed(default)
    if isinstance(value, float) and isinstance(default, float):
        return not math.isclose(value, default)  # a power in dBm comes back rounded
    return value != default


def _collapsed(value: object) -> object:
    """The same value for every mobile is as good as that one value."""
    if isinstance(value, tuple) and len(set(value)) == 1:
        return value[0]
    return value
