from typing import Literal

import numpy as np
import pytest
from pydantic import Field, model_validator

from swipt_phy.base.errors import InputError
from swipt_phy.inputs import Settings, parse_value, read_toml


class Mobile(Settings):
    distances_m: tuple[float, ...] = (100.0,)
    circuit_power_w: float = Field(default=0.01, ge=0)
    elements: tuple[int, int] | None = None
    aware: bool = False


class Setup(Settings):
    policy: Literal["paper", "td-ipt"] = "paper"
    max_qam: Literal[4, 16] = 4
    seed: int = 0
    file: str = ""
    mobile: Mobile = Mobile()

    @model_validator(mode="after")
    def _check(self):
        if self.seed == 13:
            raise InputError("seed: is unlucky")
        return self


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "s.toml").write_text(text, encoding="utf-8")
        return Setup.parse(read_toml(tmp_path / "s.toml"))

    return load


@pytest.mark.parametrize(
    ("text", "key", "value"),
    [
        ('POLICY = "TD_IPT"', "policy", "td-ipt"),
        ("policy = td-ipt  # no quotes", "policy", "td-ipt"),
        ("policy: “td-ipt”", "policy", "td-ipt"),
        ('max-qam = "16"', "max_qam", 16),
        ("; note\nseed\u00a0=\u00a04e3", "seed", 4000),
        ("```toml\nseed = 007\n```\n", "seed", 7),
        ('file = "C:\\Users\\me\\gains #1.csv"', "file", "C:\\Users\\me\\gains #1.csv"),
        ('file = """a\nb = 1,5"""\npolicy = paper', "file", "a\nb = 1,5"),
        ("[Mobile]\nCircuit_Power_dBm = 20", "circuit_power_w", 0.1),
        ("[mobile]\ncircuit_power_dbm = \u221210", "circuit_power_w", 1e-4),
        ("[mobile]\ncircuit_power_w = 0,5", "circuit_power_w", 0.5),
        ('[mobile]\ncircuit_power_w = "2,5e-3"', "circuit_power_w", 0.0025),
        ("[mobile]\ndistances_m = 50", "distances_m", (50,)),
        ("[mobile]\ndistances_m = [50,100,150]", "distances_m", (50, 100, 150)),
        ("[mobile]\ndistances_m = 50, 80.5", "distances_m", (50, 80.5)),
        ("[mobile]\ndistances_m = [50,5; 80,25]", "distances_m", (50.5, 80.25)),
        ('[mobile]\ndistances_m = [\n "50,5", # near\n 80,\n]\naware = no', "distances_m", (50.5, 80)),
        ("[mobile]\nelements = 8x16", "elements", (8, 16)),
        ("[mobile]\naware = True", "aware", True),
    ],
)
def test_slips_with_one_meaning_are_read(load, text, key, value):
    setup = load(text)
    assert getattr(setup.mobile if key in Mobile.model_fields else setup, key) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[mobile]\ndistance_m = 1", "mobile.distance_m: unknown key; did you mean mobile.distances_m?"),
        ("circuit_power_dbm = 1", "circuit_power_dbm: unknown key; did you mean mobile.circuit_power_dbm?"),
        ("[mobile]\nseed = 1", "mobile.seed: unknown key; did you mean seed?"),
        ("[mobiles]\naware = true", "mobiles: unknown key; did you mean mobile?"),
        ("policy = 'papr'", "policy: must be one of paper, td-ipt, not 'papr'; did you mean paper?"),
        ("seed = true", "seed: must be one number, not True"),
        ("seed = 1.5", "seed: must be a whole number"),
        ("seed = 13", "seed: is unlucky"),
        ("seed = 1\nSeed = 2", "seed: is set twice"),
        ("seed = 1\nseed = 2", "line 2: 'seed = 2': the key is set twice"),
        ("seed 1", "line 1: 'seed 1': expected key = value"),
        ("mobile = 3", "mobile: must be a section"),
        ("mobile.circuit_power_w = nan", "mobile.circuit_power_w: must be a finite number"),
        ("mobile.distances_m = [1, inf]", "mobile.distances_m: must be a finite number"),
        ("mobile.circuit_power_w = -1", "mobile.circuit_power_w: must be at least 0"),
        ("mobile.circuit_power_w = 10 mW", "'10 mW' is not a number; leave out the unit"),
        ("mobile.circuit_power_dbm = 1e9", "mobile.circuit_power_dbm: must be within"),
        ("[mobile]\ncircuit_power_w = 1\ncircuit_power_dbm = 1", "is also given as circuit_power_w"),
        ("mobile.elements = 8", "mobile.elements: must be a list of 2"),
        ("\nseed = 4,000", "line 2: seed: '4,000' can be read in two ways; write 4.0000 or 4000"),
        ("mobile.distances_m = 50,5", "write [50, 5] or 50.5"),
        ("\nmobile.distances_m = [50,5, 80,25]", "line 2: in '[50,5, 80,25]' a comma may be a decimal mark"),
        pytest.param("seed = 0x" + "f" * 9000, "seed: the number is too large", id="huge hex"),
        pytest.param("seed = " + "9" * 9000, "digits", id="huge decimal"),
        pytest.param("seed = " + "[" * 9000, "nested too deeply", id="deep list"),
        pytest.param("a." * 200_000 + "a = 1", "line 1: the key is nested too deeply", id="deep key"),
    ],
)
def test_a_refusal_names_the_place_and_the_cause(load, text, message):
    with pytest.raises(InputError) as caught:
        load(text)
    assert message in str(caught.value)


def test_numpy_values_are_taken_and_to_dict_parses_back():
    setup = Setup.parse({"seed": np.int64(3), "mobile": {"distances_m": np.array([1.0, 2.0])}})
    assert setup.to_dict()["mobile"]["distances_m"] == [1, 2]
    assert Setup.parse(setup.to_dict()) == setup


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("3", 3),
        ("[1, 2.5]", [1, 2.5]),
        ("true", True),
        ("td-ipt", "td-ipt"),
        ("1\nx = 2", "1\nx = 2"),
        ("", ""),
    ],
)
def test_the_right_side_of_set(text, value):
    assert parse_value(text) == value
