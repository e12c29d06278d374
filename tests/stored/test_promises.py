"""A program written against a release keeps working. What a release stored is never regenerated."""

import json
from pathlib import Path

import pytest

from tests.stored.promises import facts, gains

pytestmark = pytest.mark.parametrize(
    "folder", sorted(Path(__file__).parent.glob("release-*")), ids=lambda p: p.name
)


def duties(lines):
    return {line for line in lines if " needs " in line}


def test_all_that_was_offered_still_is(folder):
    released = set((folder / "facts.txt").read_text().splitlines())
    assert sorted(released - duties(released) - facts()) == []


def test_no_released_call_or_command_needs_more(folder):
    released = set((folder / "facts.txt").read_text().splitlines())
    added = duties(facts()) - released
    assert [duty for duty in added if f"{duty.partition(' needs ')[0]} exists" in released] == []


def test_a_seed_draws_the_same_channel(folder):
    for line in (folder / "gains.jsonl").read_text().splitlines():
        *case, released = json.loads(line)
        assert gains(*case) == pytest.approx(released, rel=1e-12, abs=0), case
