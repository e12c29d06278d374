"""Tables of a link that mobiles share. Each is empty text where it has nothing to say."""

from collections.abc import Sequence
from typing import Any

from swipt_phy.link.results import AllocationResult
from swipt_phy.report.tables.rows import Columns, Rows, numbered, tabulate
from swipt_phy.report.view.sharing import counts_all, data_power_w, feeders_w, interfered, is_by_subchannel
from swipt_phy.report.view.text import dbm, milliwatts, number, ranges
from swipt_phy.scenario.mobiles import per_mobile

_LIST_WIDTH, _LISTED_TONES = 20, 3
_ROUNDING = 1e-20  # of a signal's power; a null is no deeper than this in double precision


def place_columns(streams: Sequence[Any], *, with_owner: bool) -> Columns[Any]:
    """Return each stream's sub-channel, unless that is its own number, and its mobile."""
    columns: Columns[Any] = {}
    if not is_by_subchannel(streams):
        columns["sub-\nchannel"] = lambda s: str(s.subchannel)
    if with_owner:
        columns["mobile\n"] = lambda s: "energy" if s.mobile is None else str(s.mobile)
    return columns


def owner_rows(result: AllocationResult) -> Rows | str:
    """Return what each mobile is and needs, and the sub-channels on which it has data."""
    if not counts_all(result):
        return ""
    scenario, mobiles = result.scenario, range(len(result.mobiles))
    owned = [[s.subchannel for s in result.subchannels if s.mobile == m and data_power_w(s)] for m in mobiles]

    def of_data(key: str, m: int) -> str:
        return "-" if result.mobiles[m].role == "energy" else f"{per_mobile(scenario, key)[m]:.3g}"

    columns: Columns[int] = {
        "role\n": lambda m: result.mobiles[m].role,
        "data on\nsub-channels": lambda m: ranges(owned[m], _LIST_WIDTH) or "none",
        "streams\n": lambda m: str(len(owned[m])),
        "weight\n": lambda m: of_data("mobile.weights", m),
        "circuit\nmW": lambda m: milliwatts(per_mobile(scenario, "mobile.circuit_power_w")[m]),
    }
    if scenario.coding == "fixed":
        columns["threshold\ndB"] = lambda m: of_data("rate.snr_threshold_db", m)
    return numbered("mobile", mobiles, columns)._replace(left=3)


def feeding_rows(result: AllocationResult) -> Rows | str:
    """Return whose streams, or which tones, bring each mobile's RF input."""
    fed = {m: feeders_w(result, m) for m, mobile in enumerate(result.mobiles) if any(mobile.fed_by_w or ())}
    if not fed:
        return ""
    others = {m: {who: w for who, w in fed[m].items() if w and who not in (m, None)} for m in fed}

    def percent(m: int, power_w: float) -> str:
        return number(100 * power_w / sum(fed[m].values()), ".1f")

    def most(m: int) -> str:
        who = max(others[m], key=others[m].__getitem__, default=None)
        return "-" if who is None else f"mobile {who}: {percent(m, others[m][who]):>5}"

    def tones(m: int) -> str:
        pairs = zip(result.mobiles[m].fed_by_w or (), result.subchannels, strict=True)
        strongest = sorted(pairs, key=lambda pair: -pair[0])[:_LISTED_TONES]
        return ", ".join(f"{percent(m, w)} % on {stream.subchannel}" for w, stream in strongest if w)

    columns: Columns[int] = {
        "mobile\n": str,
        "RF input\nmW": lambda m: milliwatts(result.mobiles[m].predicted_rf_input_w),
    }
    if result.scenario.has_tones:
        # A tone is not for the owner of its sub-channel, but for whoever needs it.
        return tabulate(list(fed), columns | {"from its strongest tones,\nby sub-channel": tones})
    columns |= {
        "from its own\nstreams, %": lambda m: percent(m, fed[m].get(m, 0.0)),
        "from energy\nstreams, %": lambda m: percent(m, fed[m].get(None, 0.0)),
        "from others'\nstreams, %": lambda m: percent(m, sum(others[m].values())),
        "the largest\nof those, %": most,
    }
    return tabulate(list(fed), columns)


def interference_rows(result: AllocationResult) -> Rows | str:
    if not (heard := interfered(result)):
        return ""
    columns: Columns[int] = {
        "stream\n": str,
        "signal\ndBm": lambda k: dbm(heard[k].signal_w),
        "interference\ndBm": lambda k: (
            dbm(heard[k].interference_w)
            if heard[k].interference_w > _ROUNDING * heard[k].signal_w
            else "none"
        ),
        "noise\ndBm": lambda k: dbm(heard[k].noise_w),
    }
    if result.scenario.plans_for_parts:
        columns["real parts\ndB"] = lambda k: number(
            (result.subchannels[k].predicted_snr_db or 0) - heard[k].sinr_db
        )
    columns["predicted\nSINR dB"] = lambda k: number(result.subchannels[k].predicted_snr_db)
    return tabulate(list(heard), columns)
