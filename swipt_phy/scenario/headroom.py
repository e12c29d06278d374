"""The converters' headroom that an aware plan chooses.

It depends on neither the budget nor the powers, so a larger budget never meets worse converters.
"""

import math

from swipt_phy.base.units import from_db, to_db
from swipt_phy.scenario.impairments import DEFAULT_HEADROOM_DB, Impairments
from swipt_phy.scenario.scenario import Scenario

# Finer steps make rarer peaks matter, so the best headroom grows by a decibel a bit: see the job `headroom`
# of `benchmarks.accuracy.real_parts`.
_OVER_BITS_DB = 5.0
_MOST_DB = 16.0  # OFDM passes this once in 60,000 default frames


def open_keys(scenario: Scenario) -> list[str]:
    """Return the keys of `[impairments]` whose headroom is left to the plan."""
    parts, keys = scenario.impairments, ("dac_headroom_db", "adc_headroom_db")
    is_chosen = parts.aware and parts.auto_headroom
    return [key for key in keys if is_chosen and getattr(parts, key) == DEFAULT_HEADROOM_DB]


def with_headroom(scenario: Scenario, round_trip_gain: float) -> Impairments:
    """Return the resolved parts. An uplink brings back at most `round_trip_gain` of the tones' power."""
    parts = scenario.resolved_impairments()
    # One mobile's share of the band meets less of the steps' noise, as if the converter had more bits.
    spare_bits = round(2 * math.log(scenario.n_mobiles, 4)) / 2
    bits = {
        "dac_headroom_db": parts.dac_bits and parts.dac_bits + spare_bits * (scenario.link == "uplink"),
        "adc_headroom_db": parts.adc_bits and parts.adc_bits + spare_bits,
    }
    chosen = {key: min(n + _OVER_BITS_DB, _MOST_DB) for key in open_keys(scenario) if (n := bits[key])}
    if scenario.is_full_duplex:
        over_leak = round_trip_gain * from_db(parts.tone_isolation_db)
        n_tones = scenario.channel.subchannels if scenario.n_mobiles > 1 else 1
        # The ADC's steps follow the leak, and so do the DAC's spurs, unless all of the leak is cancelled.
        for key in chosen.keys() - ({"dac_headroom_db"} if parts.tone_cancellation == "ideal" else set()):
            chosen[key] = min(chosen[key], _under_leak_db(n_tones, over_leak))
    return parts.model_copy(update=chosen) if chosen else parts


def _under_leak_db(n_tones: int, data_over_leak: float) -> float:
    """Steady tones have no rare peaks. The default stays the least, for plans with more tones than this."""
    peak = math.sqrt(2 * n_tones) + math.sqrt(from_db(_MOST_DB) * data_over_leak)
    return max(round(to_db(peak**2 / (1 + data_over_leak)), 1), DEFAULT_HEADROOM_DB)
