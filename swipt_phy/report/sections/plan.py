"""Sections about a plan, which the reports of an allocation and of a run share."""

from collections.abc import Iterator
from dataclasses import replace
from statistics import fmean

from swipt_phy.link.results import AllocationResult
from swipt_phy.report.blocks import (
    HALF_WIDTH_IN,
    Block,
    Columns,
    Note,
    Section,
    SideBySide,
    Table,
    numbered,
    plot,
    tabulate,
)
from swipt_phy.report.plots.losses import losses
from swipt_phy.report.plots.sharing import interference, map_height_in, rf_input_map
from swipt_phy.report.view.link import converter_headroom, time_sharing, training_cost
from swipt_phy.report.view.sharing import (
    counts_all_streams,
    data_power_w,
    levels_under_interference,
    rf_input_by_owner_w,
)
from swipt_phy.report.view.text import dbm, number, quantity, ranges
from swipt_phy.scenario.geometry import geometry_of
from swipt_phy.scenario.mobiles import is_always_on, per_mobile

_SUBCHANNEL_LIST_WIDTH = 20  # characters
_LISTED_TONES = 3
_MOST_SITES = 12
_NULL_DEPTH = 1e-20  # of a signal's power: in double precision, less interference is rounding error


def _interference(result: AllocationResult) -> Iterator[Block]:
    table = interference_table(result)
    if table is None:
        return
    alt = "Signal, interference and noise of each stream"
    yield SideBySide([plot(interference, result, alt, width_in=HALF_WIDTH_IN, top_in=0.45), table])
    yield Note("As planned, at each stream’s mobile. All noise is referred to the splitter’s input.")


def interference_table(result: AllocationResult) -> Table | None:
    """Return each received stream's signal, interference and noise, if streams share a sub-channel."""
    levels = levels_under_interference(result)
    if not levels:
        return None
    streams = result.subchannels

    def interference_dbm(k: int) -> str:
        is_nulled = levels[k].interference_w <= _NULL_DEPTH * levels[k].signal_w
        return "none" if is_nulled else dbm(levels[k].interference_w)

    columns: Columns[int] = {
        "stream\n": str,
        "signal\ndBm": lambda k: dbm(levels[k].signal_w),
        "interference\ndBm": interference_dbm,
        "noise\ndBm": lambda k: dbm(levels[k].noise_w),
    }
    if any(stream.cancelled for stream in streams):
        columns["cancels\nstreams"] = lambda k: ", ".join(map(str, streams[k].cancelled)) or "none"
    if result.scenario.plans_for_parts:
        columns["impairments\ndB"] = lambda k: number((streams[k].predicted_snr_db or 0) - levels[k].sinr_db)
    columns["predicted\nSINR dB"] = lambda k: number(streams[k].predicted_snr_db)
    return tabulate("Interference", levels, columns)


def _snr_losses(result: AllocationResult) -> Iterator[Block]:
    """Give each impairment's share of the loss: its mean and its greatest over the streams."""
    by_stream = [stream.losses_db for stream in result.subchannels if stream.losses_db]
    if not by_stream:
        return
    caption = "The SNR with ideal hardware, and each impairment’s share of all losses, not its cost alone."
    yield plot(losses, result, caption, caption, height_in=3.3, right_in=1.7)

    by_impairment = {name: [losses_db[name] for losses_db in by_stream] for name in by_stream[0]}
    by_impairment["all together"] = [sum(losses_db.values()) for losses_db in by_stream]
    rows = [
        [name, number(fmean(losses_db), "z.2f"), number(max(losses_db), "z.2f")]
        for name, losses_db in by_impairment.items()
    ]
    yield Table("Shares of the SNR loss", ["share of the predicted SNR loss", "mean dB", "worst dB"], rows)


def _sites(result: AllocationResult) -> Iterator[Block]:
    """Give where each of several sites stands, and what it is to send."""
    scenario = result.scenario
    if scenario.n_sites == 1:
        return
    budget_w = scenario.base_station.power_w
    powers_w = result.site_powers_w
    columns: Columns[int] = {"site\n": str}
    if scenario.has_geometry:
        sites = geometry_of(scenario).sites
        columns["position\nm"] = lambda site: ", ".join(f"{value:z.4g}" for value in sites.positions_m[site])
        columns["facing\ndegrees"] = lambda site: f"{sites.facings_deg[site]:g}"
    columns["planned\n"] = lambda site: quantity(powers_w[site], "W")
    columns["of its\nbudget, %"] = lambda site: (
        number(100 * powers_w[site] / budget_w, ".1f") if budget_w else "-"
    )
    by_power = sorted(range(scenario.n_sites), key=lambda site: -round(powers_w[site] / (budget_w or 1), 6))
    yield tabulate("Sites", sorted(by_power[:_MOST_SITES]), columns)
    if scenario.n_sites > _MOST_SITES:
        yield f"Of {scenario.n_sites} sites, no other sends more than these. site_powers_w has them all."


def _roles(result: AllocationResult) -> Iterator[Block]:
    if not counts_all_streams(result):
        return
    yield role_table(result)
    yield Note(
        "A mobile with the role “both” harvests and has data. One with “energy” must be powered and "
        "has no data. One with “data” has a battery."
    )


def role_table(result: AllocationResult) -> Table:
    """Return what each mobile is and needs, and the sub-channels on which it has data."""
    scenario = result.scenario
    mobiles = range(len(result.mobiles))
    subchannels_of: list[list[int]] = [[] for _ in mobiles]
    for stream in result.subchannels:
        if stream.mobile is not None and data_power_w(stream):
            subchannels_of[stream.mobile].append(stream.subchannel)

    def data_setting(key: str, m: int) -> str:
        return "-" if result.mobiles[m].role == "energy" else f"{per_mobile(scenario, key)[m]:.3g}"

    always_on = is_always_on(scenario)
    columns: Columns[int] = {
        "role\n": lambda m: result.mobiles[m].role + (", always on" if always_on[m] else ""),
        "data on\nsub-channels": lambda m: ranges(subchannels_of[m], _SUBCHANNEL_LIST_WIDTH) or "none",
        "streams\n": lambda m: str(len(subchannels_of[m])),
        "weight\n": lambda m: data_setting("mobile.weights", m),
        "circuit\n": lambda m: quantity(per_mobile(scenario, "mobile.circuit_power_w")[m], "W"),
    }
    if scenario.coding == "fixed":
        columns["threshold\ndB"] = lambda m: data_setting("rate.snr_threshold_db", m)
    return replace(numbered("Roles and sub-channels", "mobile", mobiles, columns), n_text_columns=3)


def _harvest_sources(result: AllocationResult) -> Iterator[Block]:
    table = harvest_source_table(result)
    if table is None:
        return
    source = "the tone on each sub-channel" if result.scenario.has_tones else "each stream"
    caption = f"What {source} brings to each mobile’s rectenna, as planned."
    yield plot(rf_input_map, result, caption, caption, height_in=map_height_in(result), right_in=0.95)
    yield table


def harvest_source_table(result: AllocationResult) -> Table | None:
    """Return whose streams, or which tones, bring each mobile's RF input; None if the plan does not say."""
    mobiles = [m for m, mobile in enumerate(result.mobiles) if any(mobile.fed_by_w or ())]
    if not mobiles:
        return None
    inputs_w = {m: rf_input_by_owner_w(result, m) for m in mobiles}

    def percent(m: int, power_w: float) -> str:
        return number(100 * power_w / sum(inputs_w[m].values()), ".1f")

    def from_other_mobiles_w(m: int) -> dict[int | None, float]:
        return {
            owner: power_w for owner, power_w in inputs_w[m].items() if power_w and owner not in (m, None)
        }

    def largest_other_mobile(m: int) -> str:
        others_w = from_other_mobiles_w(m)
        if not others_w:
            return "-"
        largest = max(others_w, key=lambda owner: others_w[owner])
        return f"mobile {largest}: {percent(m, others_w[largest]):>5}"

    def strongest_tones(m: int) -> str:
        tones_w = result.mobiles[m].fed_by_w or ()
        strongest = sorted(range(len(tones_w)), key=lambda k: -tones_w[k])[:_LISTED_TONES]
        return ", ".join(
            f"{percent(m, tones_w[k])} % on {result.subchannels[k].subchannel}"
            for k in strongest
            if tones_w[k]
        )

    columns: Columns[int] = {
        "mobile\n": str,
        "RF input\n": lambda m: quantity(result.mobiles[m].predicted_rf_input_w, "W"),
    }
    if result.scenario.has_tones:
        # A tone is not for the owner of its sub-channel, but for whoever needs it.
        columns["from its strongest tones,\nby sub-channel"] = strongest_tones
    else:
        columns |= {
            "from its own\nstreams, %": lambda m: percent(m, inputs_w[m].get(m, 0.0)),
            "from energy\nstreams, %": lambda m: percent(m, inputs_w[m].get(None, 0.0)),
            "from others'\nstreams, %": lambda m: percent(m, sum(from_other_mobiles_w(m).values())),
            "the largest\nof those, %": largest_other_mobile,
        }
    return tabulate("Sources of each mobile’s RF input", mobiles, columns)


def _radio_settings(result: AllocationResult) -> Iterator[Block]:
    yield time_sharing(result)
    yield training_cost(result)
    yield converter_headroom(result.dac_headroom_db, result.adc_headroom_db)


INTERFERENCE = Section(_interference, "Interference")
SNR_LOSSES = Section(_snr_losses, "SNR lost to hardware impairments")
SITES = Section(_sites, "Sites")
ROLES = Section(_roles, "Roles and sub-channels")
HARVEST_SOURCES = Section(_harvest_sources, "Sources of harvest")
# A page says these beside the plots that they bear on.
RADIO_SETTINGS = Section(_radio_settings, only="terminal")
