"""The converters' headroom that an aware plan chooses: their full scale over the RMS of I or Q.

It depends on neither the budget nor the powers, so a larger budget never meets worse converters.
"""

import math

from swipt_phy.base.units import from_db, to_db
from swipt_phy.scenario.impairments import DEFAULT_HEADROOM_DB, Impairments
from swipt_phy.scenario.scenario import Scenario

# Finer steps make rarer peaks matter, so the best headroom grows by a decibel a bit: see the job `headroom`
# of `benchmarks.accuracy.real_parts`.
_HEADROOM_OVER_BITS_DB = 5.0
_MAX_HEADROOM_DB = 16.0  # OFDM passes this once in 60,000 default frames


def auto_headroom_keys(scenario: Scenario) -> list[str]:
    """Return the keys of `[impairments]` whose headroom is left to the plan."""
    impairments = scenario.impairments
    if not (impairments.aware and impairments.auto_headroom):
        return []
    keys = ("dac_headroom_db", "adc_headroom_db")
    return [key for key in keys if getattr(impairments, key) == DEFAULT_HEADROOM_DB]


def impairments_with_headroom(scenario: Scenario, round_trip_gain: float) -> Impairments:
    """Return the resolved impairments, with the headrooms that the plan chooses.

    A converter of b bits gets min(b + 5, 16) dB, or less where the tones' self-interference sets its level.
    An uplink brings back at most `round_trip_gain` of the tones' power.
    """
    impairments = scenario.resolved_impairments()
    effective_bits = _effective_bits(scenario, impairments)
    headrooms_db = {
        key: min(effective_bits[key] + _HEADROOM_OVER_BITS_DB, _MAX_HEADROOM_DB)
        for key in auto_headroom_keys(scenario)
        if key in effective_bits
    }
    if not headrooms_db:
        return impairments
    if scenario.is_full_duplex:
        data_over_leak = round_trip_gain * from_db(impairments.tone_isolation_db)
        n_tones = scenario.channel.subchannels if scenario.n_mobiles > 1 else 1
        for key in headrooms_db:
            # The ADC's steps follow the leak, and so do the DAC's spurs, unless all of the leak is cancelled.
            if key == "adc_headroom_db" or impairments.tone_cancellation != "ideal":
                headrooms_db[key] = min(headrooms_db[key], _headroom_under_leak_db(n_tones, data_over_leak))
    return impairments.model_copy(update=headrooms_db)


def _effective_bits(scenario: Scenario, impairments: Impairments) -> dict[str, float]:
    """Return the bits of each converter that there is, by the key of its headroom.

    One of K mobiles has 1/K of the band, and so of the quantisation noise. That is worth log₄ K bits, which
    are rounded to a half. It does not help the downlink's DAC, whose signal fills the band.
    """
    extra_bits = round(2 * math.log(scenario.n_mobiles, 4)) / 2
    bits: dict[str, float] = {}
    if impairments.dac_bits:
        bits["dac_headroom_db"] = impairments.dac_bits
        if scenario.link == "uplink":
            bits["dac_headroom_db"] += extra_bits
    if impairments.adc_bits:
        bits["adc_headroom_db"] = impairments.adc_bits + extra_bits
    return bits


def _headroom_under_leak_db(n_tones: int, data_over_leak: float) -> float:
    """Return the crest factor of I or Q for N steady tones plus OFDM data of r times their power.

    In units of the tones' RMS, they peak at √(2N), and the data at √(C r), where C is 16 dB. So the crest
    factor is (√(2N) + √(C r))² / (1 + r). The default is the least, for plans with more tones than N.
    """
    peak = math.sqrt(2 * n_tones) + math.sqrt(from_db(_MAX_HEADROOM_DB) * data_over_leak)
    crest_factor_db = to_db(peak**2 / (1 + data_over_leak))
    return max(round(crest_factor_db, 1), DEFAULT_HEADROOM_DB)
