"""The part of a page that says what was run, and how to run it again."""

import io
import re
from collections.abc import Iterator

import numpy as np
from markupsafe import Markup

from swipt_phy.base.units import to_db, w_to_dbm
from swipt_phy.inputs import bundled_names
from swipt_phy.link.results import RunResult
from swipt_phy.report.html.markup import data_uri, facts, side_by_side, tag
from swipt_phy.report.view.link import headroom
from swipt_phy.report.view.model import aims, n_elements
from swipt_phy.report.view.text import counted, span, watts
from swipt_phy.rf.propagation import aperture_gain
from swipt_phy.scenario import Scenario, scenario_toml
from swipt_phy.scenario.mobiles import default_owners, has_gain_table, per_mobile
from swipt_phy.scenario.response.warnings import how_read


def scenario_file(scenario: Scenario) -> tuple[Markup, Markup]:
    """Return a link that saves the scenario, and its text."""
    toml = scenario_toml(scenario)
    address = data_uri("application/toml", toml.encode("utf-8", "backslashreplace"))
    link = tag("a", "scenario.toml", href=address, download="scenario.toml")
    if scenario.channel.response:
        # A response's arrays would fill pages; the link holds them whole.
        toml = re.sub(r'"[A-Za-z0-9+/]{80,}=*"', '"… (in the saved file)"', toml)
    toml = re.sub(r"(?m)^(\w+_gains = ).{1000,}$", r'\1"… (in the saved file)"', toml)
    return link, tag("pre", toml, class_="toml")


def reproduction(result: RunResult) -> Markup:
    scenario, (link, listing) = result.scenario, scenario_file(result.scenario)
    if result.own_allocation:
        caveat = ("This run used its own allocation, not the policy, so ", link, " alone does not repeat it.")
        steps = [tag("p", *caveat), listing, *_script(result)]
    else:
        command = tag("code", "swipt run scenario.toml")
        steps = [tag("p", "Save this as ", link, ". To repeat the run:", tag("br"), command), listing]
    if result.own_parts:
        steps.append(tag("p", f"It also needs your {' and '.join(result.own_parts)}, as parts= in Python."))
    if scenario.impairments.radio not in (None, *bundled_names("hw_configs")):
        steps.append(tag("p", "It also needs the radio profile that it names."))
    return side_by_side(facts(_set_up(result)), tag("div", *steps))


def _script(result: RunResult) -> tuple[Markup, Markup]:
    """Return the Python that repeats an own allocation, under a line that says what it needs."""
    fields = {name: value for name, value in vars(result.allocation).items() if value is not None}
    owners, targets, beams = fields["owners"], aims(result), fields.pop("beams")
    usual = default_owners(result.scenario)
    if np.array_equal([owners, fields["subchannels"]], [usual, np.arange(usual.size)]):
        del fields["owners"], fields["subchannels"]
    lines = [f"    {name}={np.asarray(value).tolist()!r}," for name, value in fields.items()]
    imports, needs = ["from swipt_phy import Allocation, run"], ["With that file"]
    if targets is None or (n_elements(result.scenario) > 1 and (targets != owners).any()):
        np.save(file := io.BytesIO(), beams)
        address = data_uri("application/octet-stream", file.getvalue())
        needs += [" and ", tag("a", "beams.npy", href=address, download="beams.npy")]
        imports.insert(0, "import numpy as np")
        lines.append('    beams=np.load("beams.npy"),')
    last = 'result = run("scenario.toml", allocation=allocation)'
    script = "\n".join([*imports, "", "allocation = Allocation(", *lines, ")", last])
    return tag("p", *needs, ", this script repeats it:"), tag("pre", script, class_="python")


def _set_up(result: RunResult) -> Iterator[tuple[str, str]]:
    """Yield the main settings, with the defaults that the TOML leaves out."""
    scenario = result.scenario
    channel, mobile, waveform = scenario.channel, scenario.mobile, scenario.resolved_waveform()
    yield "Seed", f"{scenario.seed}, channel draw {channel.draw}"
    if scenario.has_measured_gains:
        yield (
            "Channel",
            "a table of measured gains" if has_gain_table(scenario) else "measured gains",
        )
    elif response := channel.response:
        ends = f"{counted(response.n_elements, 'element')} to {counted(response.n_antennas, 'antenna')}"
        yield "Channel", f"measured response at {channel.carrier_hz / 1e9:.4g} GHz, {ends}"
        yield "Response", how_read(scenario)
    else:
        rows, columns = scenario.array_shape
        yield "Array", f"{rows} × {columns} elements at {channel.carrier_hz / 1e9:.4g} GHz"
        if scenario.is_selective:
            name = channel.profile if isinstance(channel.profile, str) else "own taps"
            scale = f", scaled to {1e9 * channel.delay_spread_s:.4g} ns" if name.startswith("tdl") else ""
            yield "Multipath", name + scale
        if channel.scatterers == "array":
            yield "Scatterers", "at the array, so each element fades by itself"
        gain_dbi = to_db(aperture_gain(mobile.aperture_m2, channel.wavelength_m))
        yield "Mobile", f"{counted(mobile.antennas, 'antenna')} of {gain_dbi:z.1f} dBi"
        yield "Distance", span(mobile.distances_m, " to ") + " m"
    needs_w = per_mobile(scenario, "mobile.circuit_power_w")
    yield "Circuit", " to ".join(map(watts, sorted({needs_w.min(), needs_w.max()}))) + " for each mobile"
    yield "Rectenna", scenario.rectenna.model + (", known to the plan" if scenario.plans_for_rectenna else "")
    yield "Sub-channels", f"{channel.subchannels}, with {w_to_dbm(channel.noise_w):.4g} dBm of noise each"
    if scenario.coding == "fixed":
        thresholds_db = per_mobile(scenario, "rate.snr_threshold_db")[
            per_mobile(scenario, "mobile.roles") != "energy"
        ]
        yield "Threshold", span(thresholds_db.tolist(), " to ") + " dB" if thresholds_db.size else "none"
    yield "FEC", "LDPC" if scenario.rate.fec == "ldpc" else "none"
    yield (
        "Waveform",
        f"{waveform.sample_rate_hz / 1e6:.4g} MS/s, FFT {waveform.fft_size}, "
        f"CP {waveform.cyclic_prefix}, {waveform.used_subcarriers} subcarriers",
    )
    if waveform.description and not isinstance(scenario.waveform, str):
        yield "Description", waveform.description
    yield "Impairments", ", ".join(scenario.impairments.model_dump(exclude_defaults=True)) or "none"
    if sentence := headroom(result.dac_headroom_db, result.adc_headroom_db):
        yield "Converters", sentence
