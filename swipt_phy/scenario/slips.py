"""Input that loads, but probably means something else.

Most slips show in the scenario's values, so a stored scenario repeats their warnings. What only a file showed
is noted by the loader, in `Scenario.file_notes`.
"""

from collections.abc import Iterator

from swipt_phy.base.units import from_db, to_db, w_to_dbm
from swipt_phy.dsp.numerology import Numerology
from swipt_phy.inputs.prefixes import MOST_PREFIXED_CARRIER_HZ, MOST_PREFIXED_RATE_HZ, prefix_hint
from swipt_phy.scenario.scenario import KT_J, Scenario

_COLDEST_DB = 10  # below thermal noise at 290 K; only a cooled receiver gets down to 29 K
_NORMALISED_NOISE_W = 1.0  # as theory often has it


def likely_slips(scenario: Scenario) -> Iterator[str]:
    yield from scenario.file_notes.values()
    yield from of_frequencies(scenario.channel.carrier_hz, scenario.resolved_waveform().numerology)
    yield from _of_noise(scenario)
    yield from _of_axes(scenario)


def of_frequencies(carrier_hz: float, numerology: Numerology) -> Iterator[str]:
    # Under half its width, the band would reach below 0 Hz.
    is_low = carrier_hz < max(MOST_PREFIXED_CARRIER_HZ, numerology.used_hz / 2)
    if is_low and (hint := prefix_hint("carrier_hz", carrier_hz)):
        yield f"channel.carrier_hz is only {carrier_hz:.12g} Hz; {hint}."
    rate_hz = numerology.sample_rate_hz
    if rate_hz <= MOST_PREFIXED_RATE_HZ and (hint := prefix_hint("sample_rate_hz", rate_hz)):
        yield f"waveform.sample_rate_hz is only {rate_hz:.12g} Hz; {hint}."


def _of_noise(scenario: Scenario) -> Iterator[str]:
    """The sentences leave out the value, so that a sweep of it says each once."""
    noise_w = scenario.channel.noise_w
    thermal_w = scenario.thermal_noise_w()
    if noise_w * from_db(_COLDEST_DB) < thermal_w:
        width_hz = thermal_w / KT_J
        yield (
            f"channel.noise_dbm is over {_COLDEST_DB} dB below the thermal noise of a sub-channel, "
            f"{w_to_dbm(thermal_w):.1f} dBm in {width_hz / 1e6:.3g} MHz. It is the power in "
            f"all that width, so add {to_db(width_hz):.1f} dB to a density in dBm/Hz, or set "
            "channel.noise_figure_db instead."
        )
    elif noise_w > max(_NORMALISED_NOISE_W, scenario.base_station.power_w):
        yield "channel.noise_dbm is above the whole transmit power; it may have lost its minus sign."


def _of_axes(scenario: Scenario) -> Iterator[str]:
    """Axes that are left out count as the leading ones, which hides mobiles among antennas or elements."""
    response = scenario.channel.response
    if response is None or scenario.users != "multi" or response.n_mobiles > 1:
        return
    if "users" in (response.follows or ()):  # ports, which were dealt out as the keys ask
        return
    if response.n_antennas > 1:
        read_as = f"{response.n_antennas} antennas"
        new_axes = "h[:, None]"
    elif response.n_elements > 1:
        read_as = f"{response.n_elements} elements at the base station"
        new_axes = "h[:, None, None]"
    else:
        return
    yield (
        f'users = "multi", but the response was read as one mobile, with {read_as}. If these are mobiles, '
        f"give the array all four axes, (mobiles, antennas, elements, frequencies), as {new_axes} does. "
        'If not, set users = "single".'
    )
