"""Input that loads, but probably means something else.

Most slips show in the scenario's values, so a stored scenario repeats their warnings. What only a file showed
is noted by the loader, in `Scenario.file_notes`.
"""

from collections.abc import Iterator

from swipt_phy.base.notices import Notice
from swipt_phy.base.units import from_db, to_db, w_to_dbm
from swipt_phy.dsp.numerology import Numerology
from swipt_phy.inputs.prefixes import MOST_PREFIXED_CARRIER_HZ, MOST_PREFIXED_RATE_HZ, prefix_hint
from swipt_phy.scenario.scenario import KT_J, Scenario

_MAX_BELOW_THERMAL_DB = 10  # from 290 K; only a cooled receiver gets down to 29 K
_NORMALISED_NOISE_W = 1.0  # theory often sets the noise to 1, which is no slip


def likely_slips(scenario: Scenario) -> Iterator[Notice]:
    yield from scenario.file_notes.values()
    yield from frequency_slips(scenario.channel.carrier_hz, scenario.resolved_waveform().numerology)
    yield from _noise_slips(scenario)
    yield from _axis_slips(scenario)


def frequency_slips(carrier_hz: float, numerology: Numerology) -> Iterator[Notice]:
    """Warn of a carrier or sample rate that would be a usual one in kHz, MHz or GHz."""
    # Under half its width, the band would reach below 0 Hz.
    is_low = carrier_hz < max(MOST_PREFIXED_CARRIER_HZ, numerology.used_hz / 2)
    hint = prefix_hint("carrier_hz", carrier_hz)
    if is_low and hint:
        yield Notice(f"channel.carrier_hz is only {carrier_hz:.12g} Hz; {hint}.", "model", code="low-carrier")
    rate_hz = numerology.sample_rate_hz
    hint = prefix_hint("sample_rate_hz", rate_hz)
    if rate_hz <= MOST_PREFIXED_RATE_HZ and hint:
        yield Notice(
            f"waveform.sample_rate_hz is only {rate_hz:.12g} Hz; {hint}.", "model", code="low-sample-rate"
        )


def _noise_slips(scenario: Scenario) -> Iterator[Notice]:
    """Warn of implausible noise. The sentences leave out its value, so that a sweep says each once."""
    noise_w = scenario.channel.noise_w
    thermal_w = scenario.thermal_noise_w()
    if noise_w * from_db(_MAX_BELOW_THERMAL_DB) < thermal_w:
        width_hz = thermal_w / KT_J
        yield Notice(
            f"channel.noise_dbm is over {_MAX_BELOW_THERMAL_DB} dB below the thermal noise of a "
            f"sub-channel, {w_to_dbm(thermal_w):.1f} dBm in {width_hz / 1e6:.3g} MHz. It is the power in "
            f"all that width, so add {to_db(width_hz):.1f} dB to a density in dBm/Hz, or set "
            "channel.noise_figure_db instead.",
            "model",
            code="noise-below-thermal",
        )
    elif noise_w > max(_NORMALISED_NOISE_W, scenario.base_station.power_w):
        yield Notice(
            "channel.noise_dbm is above the whole transmit power; it may have lost its minus sign.",
            "model",
            code="noise-above-budget",
        )


def _axis_slips(scenario: Scenario) -> Iterator[Notice]:
    """Axes that are left out count as the leading ones, which hides mobiles among antennas or elements."""
    response = scenario.channel.response
    if response is None or scenario.users != "multi" or response.n_mobiles > 1:
        return
    if "users" in (response.follows or ()):  # ports, which were grouped into mobiles as the keys ask
        return
    if response.n_antennas > 1:
        read_as = f"{response.n_antennas} antennas"
        new_axes = "h[:, None]"
    elif response.n_elements > 1:
        read_as = f"{response.n_elements} elements at the base station"
        new_axes = "h[:, None, None]"
    else:
        return
    yield Notice(
        f'users = "multi", but the response was read as one mobile, with {read_as}. If these are mobiles, '
        f"give the array all four axes, (mobiles, antennas, elements, frequencies), as {new_axes} does. "
        'If not, set users = "single".',
        "model",
        code="response-one-mobile",
    )
