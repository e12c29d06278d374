import json
import math
from pathlib import Path

import numpy as np
import pytest
import typer
from matplotlib.figure import Figure
from typer.testing import CliRunner

from swipt_phy import plots
from swipt_phy.base.errors import InputError
from swipt_phy.cli import budget as command
from swipt_phy.link.allocation import allocate
from swipt_phy.link.runs import run
from swipt_phy.report.terminal import print_result
from swipt_phy.scenario import load_scenario
from swipt_phy.scenario.impairments import Impairments
from swipt_phy.study.budget import EFFECT_KEYS, SHAPING_KEYS, budget

EXAMPLE = Path(__file__).parents[2] / "examples" / "real_parts.toml"
SHORT = {"run.symbols": 300}


def cost(keys, preset="single-downlink-variable"):
    return budget(load_scenario(preset, SHORT | keys))


def names(result):
    return [row.name for row in result.effects]


def swipt_budget(*arguments):
    app = typer.Typer()
    app.command()(command.budget)
    return CliRunner().invoke(app, [*map(str, arguments), "--set", "run.symbols=100"], catch_exceptions=False)


@pytest.fixture(scope="module")
def two_losses():
    return cost({"impairments.excess_loss_db": 2, "rectenna.model": "linear", "rectenna.efficiency": 0.5})


def test_every_impairment_key_is_accounted_for():
    keys = [key for keys in EFFECT_KEYS.values() for key in keys]
    assert sorted([*keys, *SHAPING_KEYS, "radio", "aware"]) == sorted(Impairments.model_fields)


def test_known_losses_come_back_alone_and_summed(two_losses):
    assert names(two_losses) == ["excess loss", "linear rectenna"]
    rows = [two_losses.ideal, *two_losses.effects, two_losses.together]
    assert [row.snr_loss_db for row in rows] == pytest.approx([0, 2, 0, 2], abs=0.01)
    assert [row.harvest_loss_db for row in rows] == pytest.approx([0, 2, 3.01, 5.01], abs=0.01)
    assert [row.powered_mobiles for row in rows] == [1, 0, 0, 0]


def test_goodput_tells_a_dark_mobile_from_a_weak_signal(two_losses):
    ideal, (loss, rectenna) = two_losses.ideal, two_losses.effects
    assert loss.goodput == rectenna.goodput == 0
    assert rectenna.goodput_if_powered == ideal.goodput > 10
    assert loss.goodput_if_powered < ideal.goodput / 2
    # At a high SNR, 3 dB are worth one bit.
    assert loss.margin_db == pytest.approx(2, abs=0.25)
    assert ideal.goodput - loss.goodput_with_margin == pytest.approx(2 / 3, abs=0.3)


def test_first_and_last_rows_are_plain_runs(two_losses):
    assert two_losses.ideal.goodput == run(load_scenario("single-downlink-variable", SHORT)).goodput
    assert two_losses.together.harvest_w == run(two_losses.scenario).mobiles[0].measured_harvest_w


@pytest.mark.slow
def test_a_radio_is_costed_part_by_part():
    result = cost({"impairments.radio": "hackrf", "impairments.dac_bits": 5, "rate.fec": "none"})
    assert names(result) == ["DAC", "ADC", "carrier offset", "clock offset", "pilot estimates"]
    dac, adc, *offsets = (row.snr_loss_db for row in result.effects)
    assert dac > 10 > adc > max(offsets)


def test_an_uplink_mobile_that_stays_off_has_no_goodput_if_powered():
    keys = {"rectenna.model": "linear", "rectenna.efficiency": 0.05}
    (row,) = cost(keys, "single-uplink-variable").effects
    assert (row.streams, row.goodput, row.snr_loss_db, row.goodput_if_powered) == (0, 0, None, None)


def test_an_aware_plan_pays_in_snr_and_keeps_the_mobile_on():
    result = cost({"rectenna.model": "linear", "rectenna.efficiency": 0.3, "rectenna.aware": True})
    ideal_db, aware_db = (
        np.mean([stream.predicted_snr_db for stream in allocate(scenario).subchannels])
        for scenario in ("single-downlink-variable", result.scenario)
    )
    (row,) = result.effects
    assert row.powered_mobiles == 1
    assert row.snr_loss_db == pytest.approx(ideal_db - aware_db, abs=0.1)
    assert row.goodput > 8


@pytest.mark.parametrize("keys", [{}, {"impairments.cfo_hz": 0, "impairments.receiver": "perfect"}])
def test_with_nothing_enabled_it_says_how_to_enable(keys, capsys):
    result = cost(keys)
    print_result(result)
    assert result.effects == ()
    assert result.together.snr_loss_db == 0
    assert "--set impairments." in capsys.readouterr().out


def test_an_infeasible_link_is_a_result(capsys):
    print_result(cost({"mobile.circuit_power_w": 5, "impairments.dac_bits": 6}))
    assert "Even ideal hardware carries no data" in capsys.readouterr().out


def test_bars_have_the_lengths_of_the_losses(two_losses):
    axes = Figure().subplots()
    plots.budget(axes, two_losses, "harvest")
    np.testing.assert_allclose(
        [bar.get_width() for bar in axes.patches], [2, 3.01, 5.01, 0, 3.01, 3.01], atol=0.01
    )
    assert axes.get_yticklabels()[-1].get_text() == "all together"


@pytest.mark.slow
def test_command_prints_a_table_of_80_columns_and_writes_the_chart(tmp_path):
    lines = swipt_budget(EXAMPLE, "--out", tmp_path).stdout.splitlines()
    stored = json.loads((tmp_path / "budget.json").read_text())
    assert len(stored["effects"]) == 11
    assert all(any(line.startswith(row["name"]) for line in lines) for row in stored["effects"])
    assert max(map(len, lines[:-1])) <= 80
    assert (tmp_path / "budget.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="--force"):
        swipt_budget(EXAMPLE, "--out", tmp_path)


@pytest.mark.slow
def test_json_is_all_that_is_printed(tmp_path):
    done = swipt_budget("multi-uplink-fixed", "--json", "--plot", tmp_path / "chart.pdf")
    assert json.loads(done.stdout)["format"] == 1
    assert (tmp_path / "chart.pdf").read_bytes().startswith(b"%PDF")


def test_a_chart_of_unknown_type_is_refused():
    with pytest.raises(InputError, match="--plot"):
        swipt_budget("multi-uplink-fixed", "--plot", "chart.txt")


def test_an_echo_costs_snr_and_a_margin_wins_its_goodput_back():
    echo = {"impairments.echo_delays_s": [1e-6], "impairments.echo_gains_db": [-3], "run.symbols": 200}
    row = budget(load_scenario("single-downlink-variable", echo)).together
    # The mean of log |1 + g exp(jφ)|² over φ is 0, so only the normalisation is lost.
    assert row.snr_loss_db == pytest.approx(10 * math.log10(1 + 10**-0.3), abs=0.2)
    assert row.goodput_if_powered < 1
    assert row.goodput_with_margin > 10.2


def test_a_stream_lost_in_the_noise_has_no_snr_loss():
    result = budget(load_scenario(overrides={"impairments.excess_loss_db": 200, "run.symbols": 100}))
    assert (result.together.streams, result.together.snr_loss_db) == (0, None)
    assert result.warnings[0].code == "row-lacks-streams"


BENCH = EXAMPLE.with_name("shared_bench.toml")


@pytest.mark.slow
def test_a_shared_links_losses_are_predicted_with_all_that_arrives():
    keys = {"impairments.pa_backoff_db": 8, "rectenna.model": "linear", "rectenna.efficiency": 0.5}
    result, planned = cost(keys | {"rate.fec": "none"}, BENCH), allocate(BENCH)
    assert result.ideal.harvest_w == pytest.approx(sum(m.predicted_harvest_w for m in planned.mobiles), 0.01)
    assert result.effects[1].harvest_loss_db == pytest.approx(3.01, abs=0.01)
    for row in (*result.effects, result.together):
        assert row.predicted_snr_loss_db == pytest.approx(row.snr_loss_db, abs=0.1)
        assert row.predicted_harvest_loss_db == pytest.approx(row.harvest_loss_db, abs=0.02)


def test_an_energy_mobile_that_stays_off_is_named_and_hides_no_goodput():
    keys = {"link": "uplink", "mobile.roles": ["energy", "data", "data", "data"], "rectenna.model": "linear"}
    result = cost(keys | {"rate.fec": "none"}, BENCH)
    assert result.together.goodput_if_powered == result.together.goodput > 0
    unpowered = [line for line in result.warnings if line.code == "row-unpowered"]
    named = [line.partition(":")[0] for line in unpowered if "mobile 0," in line]
    assert named == ["linear rectenna", "all together"]


def test_a_subchannel_that_changes_hands_is_no_loss_of_snr():
    """With half the harvest, the first mobile stays off, and the weaker one takes both sub-channels."""
    keys = {
        "policy": "optimal",
        "base_station.power_w": 1,
        "mobile.roles": ["both", "data"],
        "channel": {"downlink_gains": [[0.016, 1e-6], [1e-6, 1e-3]], "owners": "chosen", "noise_w": 1e-10},
        "rectenna": {"model": "linear", "efficiency": 0.5, "aware": True},
    }
    result = cost(keys | {"rate.fec": "none"}, "multi-downlink-variable")
    assert (result.ideal.active_mobiles, result.together.active_mobiles) == (2, 1)
    assert result.together.streams == result.ideal.streams == 2
    assert result.together.worst_snr_loss_db == pytest.approx(result.together.predicted_snr_loss_db, abs=0.1)
    assert result.together.worst_snr_loss_db < 0


def test_an_energy_beam_does_not_hide_the_prediction_of_the_stream_on_its_subchannel():
    keys = {
        "policy": "sdma",
        "base_station.elements": [1, 4],
        "mobile": {"distances_m": [3, 4, 5], "antennas": 1, "roles": ["data", "energy", "energy"]},
        "mobile.circuit_power_w": 1e-3,
        "channel": {"subchannels": 1, "scatterers": "array"},
        "rate.snr_threshold_db": 10,
        "impairments.adc_bits": 4,
    }
    result = cost(keys, "multi-downlink-fixed")
    assert [stream.mobile for stream in allocate(result.scenario).subchannels] == [0, None]
    assert result.together.predicted_snr_loss_db > 0.5
    assert result.together.predicted_snr_loss_db == pytest.approx(result.together.snr_loss_db, abs=0.3)
