"""Keys that differ from their defaults and have no effect. Values decide, never what was written."""

import functools
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from swipt_phy.base.notices import Notice
from swipt_phy.inputs import Settings
from swipt_phy.scenario.mobiles import has_gain_table, has_one_each, per_mobile
from swipt_phy.scenario.scenario import DERIVED_FROM, Scenario, has_fading


class Rule(NamedTuple):
    keys: str  # parted by spaces; "section." stands for all of a section's
    holds: Callable[[Scenario], object]
    reason: str  # follows "… has no effect"


_PLACES = "base_station.aperture_m2 base_station.elements mobile.distances_m mobile.angles_deg"
# What steering a beam needs.
ARRAY_KEYS = (*_PLACES.split(), "impairments.beam", "impairments.pointing_error_deg")
# What acts on a user's own beams, though not on a focused one.
OWN_BEAM_KEYS = ("mobile.angles_deg",)
_LEVELS = (
    "base_station.element_gain_dbi base_station.element_pattern mobile.aperture_m2 mobile.antenna_gain_dbi "
    "channel.fading_variance channel.scatterers"
)
_MEASURED = "on a measured channel, which replaces the geometry and the fading"
_EQUAL = "under the policy equal, which optimises nothing"
_MEASURED_RATES = "on these rates, as the measured channel replaces the model"
_NO_SAMPLES = "at the analytic level, which makes no samples: use the waveform level"


def _is_focused(s: Scenario) -> bool:
    return s.impairments.beam == "spherical" and not s.impairments.pointing_error_deg


def _ignores_array(s: Scenario) -> bool:
    """Whether beams are perfect, and no part lets one of them disturb another."""
    return has_gain_table(s) or (_is_focused(s) and (s.n_mobiles == 1 or not s.has_real_parts))


def _of_roles(s: Scenario, key: str, *roles: str) -> npt.NDArray[Any]:
    """Return a key's values for the mobiles that have one of these roles."""
    return per_mobile(s, key)[np.isin(per_mobile(s, "mobile.roles"), roles)]


def _data_weights(s: Scenario) -> npt.NDArray[Any]:
    return _of_roles(s, "mobile.weights", "both", "data")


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
    # The channel.
    Rule(f"{_PLACES} {_LEVELS}", lambda s: s.channel.response, _MEASURED),
    Rule(_LEVELS, lambda s: s.has_measured_gains, _MEASURED),
    Rule(_PLACES, lambda s: s.has_measured_gains and _ignores_array(s), _MEASURED),
    *(
        Rule(key, functools.partial(Scenario.derives, key=key), f"together with {source}, which replaces it")
        for key, source in DERIVED_FROM.items()
    ),
    Rule(
        "channel.fading_variance",
        lambda s: s.is_selective,
        "together with channel.profile, which replaces it",
    ),
    Rule(
        "channel.scatterers impairments.combiner",
        lambda s: not (s.is_selective or s.channel.fading_variance),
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
        "base_station.element_pattern",
        lambda s: not any(s.mobile.angles_deg or [s.n_mobiles > 1]),
        "with every mobile at broadside",
    ),
    Rule(
        "mobile.angles_deg",
        lambda s: (
            (math.prod(s.array_shape) == 1 or (s.n_mobiles == 1 and _is_focused(s)))
            and s.base_station.element_pattern == "flat"
        ),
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
        lambda s: s.n_antennas == 1 or has_one_each(s) or s.channel.subchannels == 1,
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
        lambda s: not _of_roles(s, "mobile.circuit_power_w", "both", "energy").any(),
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
        "without a real part or rectenna to plan for",
    ),
    # A part's settings, without the part.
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
FORMULA_RULES = (
    Rule(
        "impairments.excess_loss_db run. rate.fec rate.max_qam rate.margin_db rate.qam rate.code_rate",
        lambda _: True,
        _NO_SAMPLES,
    ),
    Rule("impairments.", lambda s: not s.impairments.aware, f"{_NO_SAMPLES}, or set impairments.aware"),
    Rule(
        f"{_PLACES} mobile.antennas channel.draw seed",
        lambda s: not (s.has_geometry or s.plans_for_parts),
        _MEASURED_RATES,
    ),
    Rule(
        "channel.carrier_hz",
        lambda s: s.has_measured_gains and not (s.plans_for_parts or s.rectenna.model == "matched"),
        _MEASURED_RATES,
    ),
    Rule(
        "mobile.angles_deg",
        lambda s: s.base_station.element_pattern == "flat" and not _plans_with_beams(s),
        _NO_SAMPLES,
    ),
    Rule("waveform waveform.", _ignores_waveform, _NO_SAMPLES),
)

# A timeline's own, which come before the others.
_TIMELINE_RULES = (
    Rule("mobile.speed_m_per_s", lambda s: not has_fading(s), "without fading"),
    Rule("mobile.power_margin_db mobile.weights tones.design", lambda _: True, "in a timeline"),
    Rule(
        "channel.owners",
        lambda s: s.channel.owners == "chosen",
        "in a timeline, which gives the sub-channels to the mobiles in turn",
    ),
    Rule("mobile.transmit_power_w", lambda s: s.link == "downlink", "in a downlink"),
)


def timeline_idle_keys(scenario: Scenario, *, plays: bool, is_own: bool) -> list[Notice]:
    keys = changed_keys(scenario)
    used = (
        "storage.",
        "mobile.speed",
        "mobile.transmit",
        "mobile.circuit",
        "mobile.angles",
        "rectenna.aware",
    )
    found = reasons(scenario, (key for key in keys if not key.startswith(used)))
    found |= reasons(scenario, keys, _TIMELINE_RULES)
    found |= {key: _NO_SAMPLES for key in keys if key == "impairments.excess_loss_db" and not plays}
    return notices(
        found
        | {
            key: "with your own policy, which replaces it"
            for key in keys
            if key == "storage.policy" and is_own
        }
    )


def idle_keys(scenario: Scenario, in_use: Collection[str] = ()) -> list[Notice]:
    """Warn of the changed keys that have no effect. The caller has a use of its own for those `in_use`."""
    return notices(reasons(scenario, (key for key in changed_keys(scenario) if key not in in_use)))


def changed_keys(scenario: Scenario) -> list[str]:
    """Return the sections' keys that differ from the defaults of the scenario's configuration."""
    plain = _defaults(scenario.users, scenario.link, scenario.n_mobiles)
    derived = {key for key in DERIVED_FROM if scenario.derives(key)}
    # In full duplex the only other value, 1, is what each direction uses.
    if scenario.channel.response or scenario.is_full_duplex:
        derived.add("mobile.antennas")
    changed = [
        f"{name}.{key}"
        for name, section in scenario
        if isinstance(section, Settings) and name != "waveform"
        for key, value in section
        if f"{name}.{key}" not in derived and _differ(value, getattr(getattr(plain, name), key))
    ]
    return [*changed, *scenario.replaced]


def reasons(scenario: Scenario, keys: Iterable[str], rules: Iterable[Rule] = RULES) -> dict[str, str]:
    """Return why each of these keys has no effect, and leave out those that may have one."""
    holding = [(rule.keys.split(), rule.reason) for rule in rules if rule.holds(scenario)]
    found = {}
    for key in keys:
        for names, reason in holding:
            if (key in names or f"{key.partition('.')[0]}." in names) and not _tips_plan(scenario, key):
                found[key] = reason
                break
    return found


def notices(found: Mapping[str, str]) -> list[Notice]:
    """Return one sentence for each reason."""
    lines = []
    for reason in dict.fromkeys(found.values()):
        *others, last = (key for key in found if found[key] == reason)
        subject = f"{', '.join(others)} and {last} have" if others else f"{last} has"
        lines.append(Notice(f"{subject} no effect {reason}.", "idle key"))
    return lines


def _tips_plan(scenario: Scenario, key: str) -> bool:
    """Whether this key alone brings in the planner for real parts, whose reserve is an effect."""
    section, _, name = key.partition(".")
    if section != "impairments" or not scenario.plans_for_parts:
        return False
    parts = scenario.impairments
    without = parts.model_copy(update={name: type(parts).model_fields[name].default})
    return not scenario.model_copy(update={"impairments": without}).plans_for_parts


@functools.lru_cache(maxsize=8)
def _defaults(users: str, link: str, n_mobiles: int) -> Scenario:
    return Scenario.parse({"users": users, "link": link, "channel": {"subchannels": n_mobiles}})


def _differ(value: object, default: object) -> bool:
    # The same for every mobile is as good as one value.
    value, default = (v[0] if isinstance(v, tuple) and len(set(v)) == 1 else v for v in (value, default))
    if isinstance(value, float) and isinstance(default, float):
        return not math.isclose(value, default)  # a power in dBm comes back rounded
    return value != default
