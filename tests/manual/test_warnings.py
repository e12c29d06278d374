"""The reference lists every warning's code, and the warnings of results have one."""

import ast
import pickle
import typing

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.base.notices import Kind
from tests.manual.pages import REFERENCE, ROOT, rows, spans

PAGE = REFERENCE / "warnings.md"
LISTED = [(spans(cells[0])[0], cells[1]) for _, cells in rows(PAGE, "code")]
KIND_OF_CODE = dict(LISTED)
SHORT = {"run.symbols": 50}


def codes_in_source():
    """Return every string that is written in an argument `code=`."""
    codes = set()
    for path in (ROOT / "swipt_phy").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.keyword) and node.arg == "code" and isinstance(node.value, ast.Constant):
                codes.add(node.value.value)
    return codes


@pytest.mark.slow
def test_the_page_lists_each_code_of_the_source_once():
    assert sorted(code for code, _ in LISTED) == sorted(codes_in_source())
    assert "other" not in KIND_OF_CODE


def test_the_page_explains_each_kind():
    kinds = set(typing.get_args(Kind))
    assert {spans(cells[0])[0] for _, cells in rows(PAGE, "kind")} == kinds
    assert set(KIND_OF_CODE.values()) <= kinds


def link(keys, preset="single-downlink-variable"):
    return sp.load_scenario(preset, SHORT | keys)


def five_watts(scenario, gains, uplink_gains):
    return sp.Allocation(downlink_power_w=np.full(5, 1.0), split_ratio=0.999)


CALLS = {
    "no budget": lambda: sp.allocate(link({"base_station.power_w": 0.01})),
    "idle key": lambda: sp.allocate(link({"channel.delay_spread_s": 1e-8})),
    "slip of a unit": lambda: sp.allocate(link({"channel.noise_dbm": -174})),
    "shared link": lambda: sp.allocate(ROOT / "examples" / "shared_bench.toml"),
    "coarse converter": lambda: sp.allocate(link({"impairments.adc_bits": 1, "impairments.aware": True})),
    "own allocation": lambda: sp.allocate(link({}), allocation=sp.Allocation(downlink_power_w=[9] * 5)),
    "unplanned rectenna": lambda: sp.run(link({"rectenna.model": "logistic"})),
    "unplanned loss": lambda: sp.run(link({"impairments.excess_loss_db": 3}, "multi-uplink-fixed")),
    "own rectenna": lambda: sp.run(link({}), parts={"rectenna": lambda samples, rate_hz: 0.0}),
    "sweep": lambda: sp.sweep(link({"impairments.dac_bits": 6}), "mobile.distances_m", [50, 90], draws=2),
    "own policy": lambda: sp.sweep(link({}), "base_station.power_w", [1, 10], policies=[five_watts], draws=2),
    "timeline": lambda: sp.timeline(link({"mobile.distances_m": 5000}), 1, slot_s=0.5),
    "budget": lambda: sp.budget(link({"impairments.dac_bits": 6, "channel.delay_spread_s": 1e-8})),
    "harvest": lambda: sp.harvest(np.tile([0.1, 0j], 32), 1e6, "logistic"),
}


def assert_all_are_listed(warnings):
    assert warnings, "This case no longer warns, so it tests nothing."
    # As they come back from a worker.
    for warning in pickle.loads(pickle.dumps(warnings)):
        assert warning.code != "other", warning
        assert warning.kind == KIND_OF_CODE[warning.code], warning


@pytest.mark.slow
@pytest.mark.parametrize("case", CALLS)
def test_warnings_have_their_listed_code_and_kind(case):
    assert_all_are_listed(CALLS[case]().warnings)


@pytest.mark.slow
def test_sdr_warnings_have_their_listed_code_and_kind(tmp_path):
    scenario = link({"rate.qam": 65536, "rate.code_rate": 0.9})
    sent = sp.export(scenario, "hackrf", tmp_path / "export")
    assert_all_are_listed(sent.warnings)

    reference = sent.recordings[0].meta_path
    emulated = sp.emulate(reference, overrides={"policy": "equal"})
    assert_all_are_listed(emulated.warnings)

    inverted = emulated.capture.conj()
    silent = np.zeros(1000, np.complex64)
    for capture in (inverted, silent):
        received = sp.receive(capture, reference=reference, sample_rate_hz=emulated.sample_rate_hz)
        assert_all_are_listed(received.warnings)
