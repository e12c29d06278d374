"""Tables, flows, plots and pages of shared links, against algebra on the public channel."""

import re
import runpy

import numpy as np
import pytest
from matplotlib.figure import Figure

import swipt_phy as sp
from swipt_phy import plots
from swipt_phy.report.html.markup import blocks_html
from swipt_phy.report.plots.sharing import gain_map, interference, rf_input_map
from swipt_phy.report.sections import allocation
from swipt_phy.report.sections.link_budget import link_budget_table
from swipt_phy.report.sections.plan import harvest_source_table, interference_table, role_table
from swipt_phy.report.sections.reproduction import reproduction
from swipt_phy.report.terminal import print_result
from swipt_phy.report.view.flows import power_flows
from swipt_phy.report.view.link_budget import CIRCUIT_NEED
from swipt_phy.report.view.text import ranges
from tests.report.plots.test_plots import OF_A_RUN, line
from tests.report.reading import Page, decoded
from tests.report.shared_links import BENCH, CASES, EARLY, NOISE_W, OWN, TABLE, gains, link, shared_run


def axes():
    return Figure().add_subplot()


def db(ratio):
    return 10 * np.log10(ratio)


def arriving_w(result):
    return gains(result) * result.allocation.downlink_power_w


def powers_w(result):
    return {flow.name: flow.power_w for flow in power_flows(result)}


def budget_of(result, mobile):
    table = link_budget_table(result)
    column = table.headings.index(f"mobile {mobile}")
    return [(row[0], np.nan if row[column] == "-" else float(row[column])) for row in table.rows]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", CASES)
def test_every_table_and_plot_copes(case, capsys):
    result = shared_run(case)
    print_result(result, allocation.SECTIONS)
    print_result(result)
    text = capsys.readouterr().out
    assert not re.search(r"\b(None|nan|inf)\b", text)
    assert max(map(len, text.splitlines())) <= 100
    for draw in (*(getattr(plots, name) for name in OF_A_RUN), gain_map, rf_input_map):
        if draw is plots.power_map and not result.scenario.has_geometry:
            with pytest.raises(sp.InputError, match="measured"):
                draw(axes(), result)
            continue
        ax = draw(axes(), result)
        assert ax.has_data() or ax.texts
        assert np.isfinite([*ax.get_xlim(), *ax.get_ylim()]).all()


@pytest.mark.slow
@pytest.mark.parametrize("case", [case for case in CASES if case != "out of reach"])
def test_the_link_budget_adds_up_to_the_plan(case):
    result = shared_run(case)
    for heading in link_budget_table(result).headings[1:]:
        m, level, named = int(heading.split()[1]), np.nan, {}
        for name, value in budget_of(result, m):
            if name.startswith(" "):
                level += value
            elif name == "noise at the receiver":
                level -= value
            else:
                if name not in named and "sent" not in name and name != CIRCUIT_NEED and np.isfinite(value):
                    assert value == pytest.approx(level, abs=0.04), (m, name)
                level = value
            named[name] = value
        # The line that takes up what is left must not hide a slip in the others.
        assert ("  hardware impairments" in named) == ("real parts" in case)
        assert "  data subcarriers over the mean" not in named or result.scenario.is_selective
        mobile = result.mobiles[m]
        if mobile.predicted_harvest_w:
            assert named["harvest"] == pytest.approx(db(mobile.predicted_harvest_w) + 30, abs=0.01)
        need_w = np.nan if mobile.role == "data" else np.resize(result.scenario.mobile.circuit_power_w, 4)[m]
        assert named[CIRCUIT_NEED] == pytest.approx(db(need_w) + 30, abs=0.01, nan_ok=True)
        snrs_db = [s.predicted_snr_db for s in result.subchannels if s.mobile == m and s.predicted_snr_db]
        mean_db = db(np.mean(10 ** (np.array(snrs_db) / 10))) if snrs_db else np.nan
        assert named["mean SNR, dB"] == pytest.approx(mean_db, abs=0.01, nan_ok=True)


@pytest.mark.parametrize("case", ["roles", *OWN])
def test_the_link_budget_tells_beams_from_fading(case):
    result = shared_run(case)
    own, paths = result.allocation, sp.draw_channel(result.scenario).downlink[:, 0]
    best_w = (abs(paths[..., own.subchannels]) ** 2).sum(axis=1) @ own.downlink_power_w
    for m, got_w in enumerate(arriving_w(result).sum(axis=1)):
        named = dict(budget_of(result, m))
        assert named["received"] == pytest.approx(db(got_w) + 30, abs=0.01)
        assert named["  beam mismatch"] == pytest.approx(db(got_w / best_w[m]), abs=0.01)


def test_a_mobile_out_of_reach_is_in_the_budget_wherever_it_stands():
    keys = {"mobile.distances_m": [3] * 7, "mobile.roles": ["both"] * 6 + ["energy"]}
    scenario = sp.load_scenario(BENCH, keys | {"mobile.circuit_power_w": [1e-6] * 6 + [1]})
    named = dict(budget_of(sp.allocate(scenario), 6))
    best = (abs(sp.draw_channel(scenario).downlink[6, 0]) ** 2).sum(axis=0).max()
    assert named["received, with ideal hardware"] == pytest.approx(db(best) + 30, abs=0.01)
    assert named[CIRCUIT_NEED] == 30


@pytest.mark.parametrize("case", CASES)
def test_the_power_flow_balances(case):
    flows = power_flows(shared_run(case))
    sources_w = sum(flow.power_w for flow in flows if flow.role == "source")
    ends_w = sum(flow.power_w for flow in flows if flow.role in ("used", "lost"))
    assert ends_w == pytest.approx(sources_w, rel=1e-12)
    named = powers_w(shared_run(case))
    assert named["surplus"] >= -0.01 * named["harvested"]


def test_a_batterys_receiver_gets_all_that_arrives():
    result = shared_run("starved")
    held_w = [np.mean(abs(result.stages[f"mobile{m}/receiver"]) ** 2) for m in (0, 2, 3)]
    assert powers_w(result)["to receivers"] == pytest.approx(sum(held_w), rel=0.02)
    result = shared_run("one antenna, few sub-channels")
    assert "from batteries" not in powers_w(result)
    keys = {"base_station.elements": [1, 1], "mobile.roles": ["data"] * 4}
    result = sp.run(sp.load_scenario(BENCH, keys))
    assert powers_w(result)["to receivers"] == pytest.approx(arriving_w(result).sum(), rel=1e-3)


def test_a_battery_pays_for_its_own_circuit_and_data():
    flows = powers_w(shared_run("roles, uplink"))
    assert flows["circuits"] == pytest.approx(2e-5 + 1e-4 + 1e-5)
    assert flows["their circuits"] == 5e-3
    assert flows["their uplink data"] == pytest.approx(5e-3, rel=0.05)
    assert flows["uplink data"] < flows["harvested"] < flows["from batteries"]


def test_the_tables_say_who_owns_what_and_who_feeds_whom():
    result = shared_run("own beams")
    assert role_table(result).rows == [
        ["0", "both", "1", "1", "1", "20 µW"],
        ["1", "energy", "none", "0", "-", "10 µW"],
        ["2", "data", "0-1", "2", "1.5", "5 mW"],
        ["3", "both", "none", "0", "2", "10 µW"],
    ]
    shares = 100 * arriving_w(result)[3] / arriving_w(result)[3].sum()
    *cells, largest = harvest_source_table(result).rows[-1]
    assert cells[0] == "3"
    np.testing.assert_allclose(np.array(cells[2:], float), [0, shares[2], 100 - shares[2]], atol=0.05)
    assert largest.split() == ["mobile", "2:", f"{shares[1] + shares[3]:.1f}"]


def test_a_mobile_that_lives_on_tones_is_told_which_feed_it():
    result = shared_run("own tones")
    first, second = 100 * (fed_w := gains(result)[0] * [0.7, 0.3]) / fed_w.sum()
    assert harvest_source_table(result).rows[0][2] == f"{second:.1f} % on 1, {first:.1f} % on 0"


@pytest.mark.parametrize("case", OWN)
def test_interference_is_what_the_other_beams_bring(case):
    result = shared_run(case)
    heard_dbm = db(arriving_w(result)[2, 1]) + 30, db(arriving_w(result)[2, [0, 2]].sum()) + 30
    nulled, disturbed, _ = interference_table(result).rows
    assert nulled[2:4] == ["none", f"{db(NOISE_W * (EARLY + (1 - EARLY) / 0.3)) + 30:.2f}"]
    np.testing.assert_allclose(np.array(disturbed[1:3], float), heard_dbm, atol=0.01)
    ax = interference(axes(), result)
    np.testing.assert_allclose(line(ax, "interference").get_xydata(), [[1, heard_dbm[1]]])
    assert ax.get_xlabel() == "Stream"


def test_own_beams_are_drawn_as_the_sum_over_their_elements():
    result = shared_run("own beams")
    ax, wavelength_m = plots.beam_pattern(axes(), result), result.scenario.channel.wavelength_m
    names = "stream 0, mobile 0", "stream 1, mobile 2", "stream 2, energy", "stream 3, mobile 2"
    for name, weights, distance_m in zip(names, result.allocation.beams, (3, 5, 4, 5), strict=True):
        angles_deg, levels_db = line(ax, name).get_data()
        places_m = distance_m * 1j * np.exp(-1j * np.radians(angles_deg))
        paths_m = abs(places_m[:, None] - (np.arange(4) - 1.5) * wavelength_m / 2)
        sums = abs(np.exp(-2j * np.pi * paths_m / wavelength_m) @ weights) / 2
        np.testing.assert_allclose(10 ** (levels_db / 20), sums, atol=1e-5)
    assert [text.get_text() for text in ax.texts] == ["0", "1", "2", "3"]
    rings_db = np.array([each.get_ydata() for each in ax.lines if each.get_markerfacecolor() == "none"])
    paths = sp.draw_channel(result.scenario).downlink[:, 0][..., result.allocation.subchannels]
    expected = gains(result) / (abs(paths) ** 2).sum(axis=1)
    np.testing.assert_allclose(rings_db.T, db(np.maximum(expected, 1e-4)), atol=1e-6)


def test_a_beam_that_only_feeds_is_drawn_at_the_mobile_that_it_feeds():
    result = shared_run("roles")
    assert not any(stream.mobile == 1 for stream in result.subchannels)
    angles_deg, levels_db = line(plots.beam_pattern(axes(), result), "mobile 1").get_data()
    assert angles_deg[levels_db.argmax()] == pytest.approx(-50 / 3)


def test_without_geometry_the_beams_are_gains_at_the_mobiles():
    result = shared_run("own beams, response")
    (image,) = plots.beam_pattern(axes(), result).images
    np.testing.assert_allclose(
        10 ** (image.get_array().filled(-999) / 10), gains(result), rtol=1e-5, atol=1e-15
    )
    (image,) = plots.beam_pattern(axes(), sp.allocate(TABLE)).images
    np.testing.assert_allclose(image.get_array(), db(TABLE["channel"]["downlink_gains"]))


def test_the_spectrum_holds_all_the_streams_on_a_subchannel():
    megahertz, dbm_per_hz = line(plots.spectrum(axes(), shared_run("own beams")), "data sent").get_data()
    bins_w = 10 ** (dbm_per_hz / 10 - 3) * (megahertz[1] - megahertz[0]) * 1e6
    assert [bins_w[megahertz < 0].sum(), bins_w[megahertz > 0].sum()] == pytest.approx([0.2, 0.8], rel=0.05)


@pytest.mark.parametrize("case", [*OWN, "own tones", "steered"])
def test_the_pages_script_repeats_own_beams(case, tmp_path, monkeypatch):
    if case == "steered":
        result = sp.run(link("roles")[0], allocation=shared_run("roles").allocation)
    else:
        result = shared_run(case)
    page = Page(str(blocks_html(reproduction(result))))
    monkeypatch.chdir(tmp_path)
    for anchor in page.all("a"):
        (tmp_path / anchor["download"]).write_bytes(decoded(anchor["href"]))
    (tmp_path / "again.py").write_text(*page.blocks["python"])
    again = runpy.run_path("again.py")["result"]
    for name, field in (("subchannels", "measured_snr_db"), ("mobiles", "measured_harvest_w")):
        first, second = ([getattr(each, field) or 0 for each in getattr(r, name)] for r in (result, again))
        assert second == pytest.approx(first, rel=1e-5)


@pytest.mark.slow
def test_the_page_of_own_beams_has_their_sections(tmp_path):
    plots.write_report(shared_run("own beams, response"), tmp_path / "page.html")
    page = Page(tmp_path / "page.html")
    page.assert_self_contained()
    for words in ("Interference", "Sources of harvest", "gain from each stream", "was read as 4 mobiles"):
        assert words in page.text
    assert "belongs to mobile k" not in page.text


@pytest.mark.slow
def test_a_starved_mobile_does_not_look_like_a_success(tmp_path):
    result = shared_run("starved")
    assert result.goodput > 0
    plots.write_report(result, tmp_path / "page.html")
    page = Page(tmp_path / "page.html")
    assert page.all("header") == [{"class": "mixed"}]
    assert "leaves a required mobile off" in page.text
    assert "nothing is delivered" not in page.text


def test_a_notebook_folds_what_feeds_a_mobile():
    shown = sp.allocate(sp.load_scenario(BENCH, {"channel.subchannels": 64}))._repr_html_()
    assert shown.count("<summary>64 values</summary>") == 4


def test_long_lists_of_subchannels_are_cut():
    assert ranges([7, 0, 1, 2, 3], 20) == "0-3, 7"
    assert ranges(range(0, 256, 16), 20) == "0, 16, 32, 48, ..."


@pytest.mark.parametrize("antennas", [1, 2])
def test_a_beams_marks_count_the_scattered_paths(antennas):
    keys = {"channel.scatterers": "array", "mobile.distances_m": [5, 6, 7], "mobile.antennas": antennas}
    scenario = sp.load_scenario("multi-downlink-variable", keys | {"base_station.elements": [2, 8]})
    paths = sp.draw_channel(scenario).downlink
    beam = np.linalg.pinv(paths[..., 0].reshape(3 * antennas, -1))[:, 0]
    beam /= np.linalg.norm(beam)
    # The same weights on another sub-channel have no nulls.
    own = sp.Allocation(downlink_power_w=[1, 1], owners=[0, 0], subchannels=[0, 1], beams=[beam, beam])
    ax = plots.beam_pattern(axes(), sp.allocate(scenario, allocation=own))
    nulled, other = (each.get_ydata() for each in ax.lines if each.get_markerfacecolor() == "none")
    assert list(nulled[1:]) == [ax.get_ylim()[0]] * 2
    # Each combiner suits its mobile's best beam, whose gain is the largest singular value.
    combiners, best, _ = np.linalg.svd(paths[..., 1])
    arriving = np.einsum("ma,ma->m", combiners[..., 0].conj(), paths[..., 1] @ beam)
    assert other == pytest.approx(db(abs(arriving / best[:, 0]) ** 2), abs=1e-6)
    assert "direct path alone" in ax.get_xlabel()
