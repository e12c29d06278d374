import numpy as np
import pytest

from swipt_phy import InputError, load_scenario


@pytest.fixture
def curve(tmp_path):
    def curve(text, carrier_hz=5.8e9):
        (tmp_path / "t.csv").write_text(text)
        keys = {"rectenna.model": "curve", "rectenna.curve_file": tmp_path / "t.csv"}
        keys |= {"channel.carrier_hz": carrier_hz}
        rectenna = load_scenario(overrides=keys).rectenna
        points = zip(rectenna.curve_input_w, rectenna.curve_efficiency, strict=True)
        return [(round(10 * np.log10(input_w) + 30, 9), round(100 * share, 9)) for input_w, share in points]

    return curve


@pytest.fixture
def gains(tmp_path):
    def gains(heading, cells, **keys):
        (tmp_path / "t.csv").write_text(
            f"{heading},downlink_gain_db\n" + "".join(f"{c},-30\n" for c in cells)
        )
        keys = {f"channel.{key}": value for key, value in keys.items()}
        return load_scenario(
            overrides={"channel.gains_file": tmp_path / "t.csv"} | keys
        ).channel.downlink_gains

    return gains


@pytest.mark.parametrize(
    ("text", "points"),
    [
        ("input_dbm,efficiency_percent\n-14,-0.13\n-8,21\n", [(-14, 0), (-8, 21)]),
        ("input_dbm,efficiency\n5,0.6\n-5,0.2\n0,0.41\n0,0.43\n5,0.6\n", [(-5, 20), (0, 42), (5, 60)]),
        ("frequency_mhz,level_dbm,efficiency\n915,-20,0.7\n915.0,0,52\n", [(-20, 0.7), (0, 52)]),
        ("level_dbm,efficiency,pwr_pw\n-20,0.7,70000\n-10,0.9,900000\n", [(-20, 0.7), (-10, 0.9)]),
        ("level_dbm,efficiency\n-20,0.1\n-10,0.4\n", [(-20, 10), (-10, 40)]),
    ],
)
def test_curves_as_they_are_digitised_and_published(curve, text, points):
    assert curve(text) == points


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("frequency_mhz", ["868", "868", "915", "915.001"]),
        ("Freq (Hz)", ["8.68e8", "8.68e8", "915000000", "915000000"]),
        ("f", ["0.868", "", "0.915", ""]),
        ("f0_mhz", ["868", "868", "915", "915"]),
        ("RF (GHz)", ["0.868", "0.868", "0.915", "0.915"]),
        ("band", ["868", "868", "915", "915"]),
        ("source", ["868 MHz", "868 MHz", "915 MHz", "915 MHz"]),
        ("Carrier", ["868 MHz", "868MHz", "0.915 GHz", "915 MHz"]),
        ("frequency_khz", ['"868,000"', '"868,000"', '"915,000"', '"915,000"']),
    ],
)
def test_of_several_frequencies_the_carriers_is_taken_or_none(curve, heading, cells):
    rows = zip(cells, ["0,30", "10,40", "1,50", "11,60"], strict=True)
    text = f"{heading},level_dbm,efficiency\n" + "".join(f"{cell},{point}\n" for cell, point in rows)
    assert curve(text, 868e6) == [(0, 30), (10, 40)]
    assert curve(text, 918e6) == [(1, 50), (11, 60)]
    with pytest.raises(InputError, match=r"frequency column gives curves at 868, 915.*channel\.carrier_hz"):
        curve(text)


STACKED = "".join(
    f"{dbm + shift},{top + dbm}\n" for top, shift in ((30, 0), (50, 1)) for dbm in range(0, 8, 2)
)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("0,-3\n10,50\n", "cannot be negative"),
        ("0,30\n0,50\n10,50\n", "two different efficiencies, 30 and 50 %.*several curves"),
        (STACKED, "jumps up and down.*several curves"),
        ("".join(sorted(STACKED.splitlines(keepends=True))), "jumps up and down.*several curves"),
    ],
)
def test_what_is_not_one_curve_is_refused(curve, rows, cause):
    with pytest.raises(InputError, match=rf"^rectenna\.curve_file: \S*t\.csv: [^:]*{cause}"):
        curve("input_dbm,efficiency_percent\n" + rows)


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("Freq(Hz)", np.linspace(5e9, 6e9, 101)),
        ("Frequency", np.linspace(5, 6, 5)),
        ("f0_mhz", np.linspace(5000, 6000, 5)),
        ("rf_mhz", np.linspace(5000, 6000, 11)),
        ("band", [868, 915, 2450]),
        ("mobile,freq_mhz", ["0,868", "0,915", "0,2450"]),
        ("Stimulus (MHz)", np.linspace(5793, 5807, 21)),
    ],
)
def test_a_sweep_is_not_a_row_for_each_subchannel(gains, heading, cells):
    with pytest.raises(InputError, match=f"frequency sweep of {len(cells)} points.*column subchannel"):
        gains(heading, cells)


def test_subchannels_may_state_their_frequencies(gains):
    assert gains("freq_mhz", np.linspace(5794, 5806, 5)) == pytest.approx([1e-3] * 5)
    assert len(gains("freq_offset_mhz", np.linspace(-6, 6, 8), subchannels=8)) == 8
    assert len(gains("subchannel,freq_ghz", ["0,5.79", "1,5.81"])) == 2
    assert len(gains("freq_ghz", [5.8] * 3)) == 3
    assert len(gains("band", [1, 2, 3])) == len(gains("band", ["low", "mid", "high"])) == 3
    assert len(gains("bandwidth_mhz", [2, 3, 90])) == 3
    with pytest.raises(InputError, match="a sub-channel twice"):
        gains("subchannel", [0, 1, 0, 1])


def with_column(levels_dbm, cells):
    """The efficiencies are too close for a jump to betray a second curve."""
    rows = (
        f"{dbm},{30 + dbm + row / 4},{cell}\n"
        for row, (dbm, cell) in enumerate(zip(levels_dbm, cells, strict=True))
    )
    return "level_dbm,efficiency,buffer_voltage_mv\n" + "".join(rows)


@pytest.mark.parametrize(
    ("levels_dbm", "cells"),
    [
        ([0, 1, 2, 0, 1, 2], [1000] * 3 + [2000] * 3),
        ([0, 0, 1, 1, 2, 2], [1003, 1998, 1001, 2004, 997, 2001]),
        ([0, 1, 2, 0.4, 1.4, 2.4], [1000, "", "", 2000, "", ""]),
        ([0, 0.4, 1, 1.4, 2, 2.4], ["UHF", "ISM"] * 3),
    ],
    ids=["stacked", "measured", "digitised", "sorted"],
)
def test_levels_that_come_again_for_another_setting_are_several_curves(curve, levels_dbm, cells):
    with pytest.raises(InputError, match=r"several curves.*buffervoltagemv"):
        curve(with_column(levels_dbm, cells))


@pytest.mark.parametrize(
    ("levels_dbm", "cells"),
    [
        ([0, 1, 2, 3, 4, 5], [590, 783, 1044, 1039, 1044, 1039]),
        ([0, 1, 2, 3, 4, 5], [1000] * 3 + [2000] * 3),
        ([0, 1, 2, 3, 4, 5], [23, 23, 24, 23, 24, 24]),
        ([0, 1, 2, 2, 3, 4], range(6)),
        ([0, 1, 2, 0, 1, 2], ["1000"] * 3 + ["1000.0"] * 3),
    ],
    ids=["a reading", "a range switch", "wavering", "a point taken twice", "one setting"],
)
def test_another_column_that_varies_along_one_curve_is_ignored(curve, levels_dbm, cells):
    assert [dbm for dbm, _ in curve(with_column(levels_dbm, cells))] == sorted(set(levels_dbm))


@pytest.mark.parametrize(
    ("head", "rows"),
    [
        ("Pin (dBm),PCE (%)", "-10,20 0,45"),
        ("P_in [mW],η [%]", "0.1,20 1,45"),
        ("RF input power {µW},RF-to-DC conversion efficiency", "100,0.2 1000,0.45"),
        ("Prf/dBm,Eff. / %", "-10,20 0,45"),
        ("Power (dBm),Measured PCE in %", "-10,20 0,45"),
        ("Received power in dBW,eta", "-40,20 -30,45"),
        ("Input Power (dBm),Output Power (uW)", "-10,20 0,450"),
        ("PinW,PdcmW,Vout (V)", "0,0,0 1e-4,0.02,0.2 1e-3,0.45,1.1"),
        ("Pin <dBm>,DC output power in μW,Reflected power (dBm)", "-10,20µW,-15 0,450µW,-12"),
        (
            "Power (dBm),Pin (dBm),Pout (mW),Efficiency (%),Efficiency error (%)",
            "20,-10,n/a,20,1 30,0,9,45,2",
        ),
        ("Measured input [W],Pout in watts,Measured PCE (%)", "1e-4,2e-5,20 1e-3,4.4e-4,45"),
        ("input_dbm,Pin (mW),efficiency,PCE (%)", "-10,7,0.2,1 0,8,0.45,2"),
    ],
)
def test_a_curves_headings_are_known_by_their_parts(curve, head, rows):
    title = "Efficiency of the rectifier\n2026\n"
    assert curve(title + "\n".join([head, *rows.split()])) == [(-10, 20), (0, 45)]


@pytest.mark.parametrize(
    ("head", "cause"),
    [
        ("Pin,PCE (%),x", "an input power with its unit"),
        ("Input power density (uW/cm2),PCE (%),x", "an input power with its unit"),
        ("Transmit power (dBm),PCE (%),x", "an input power with its unit"),
        ("Pin (dBm),Vout (mV),x", "needs a column named efficiency"),
        ("Pin (dBm),Efficiency (dB),x", "needs a column named efficiency"),
        ("Pin (dBm),Simulated PCE (%),Measured PCE (%)", "appears twice"),
        *(
            (f"Pin {unit},PCE (%),x", "an input power with its unit")
            for unit in ("(?W)", r"($\mu$W)", "(micro watts)", "milli-watt", "(x10^-3 W)")
        ),
        ("Power (dBm),Reflected RF power (dBm),PCE (%)", "appears twice"),
        ("Pin (mW),Pout (uW),Antenna efficiency (%)", "is not its output power over"),
        ("Pin (uW),Pout (mW),x", "gives out more than it takes in"),
    ],
)
def test_headings_that_leave_a_doubt_are_refused(curve, head, cause):
    with pytest.raises(InputError, match=cause):
        curve(f"{head}\n1,20,21\n2,45,46\n")
