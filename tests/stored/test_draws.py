"""A seed keeps its draw of every path, with its phase. What a release stored is never regenerated."""

import json
from pathlib import Path

import pytest

from tests.stored.draws import amplitudes


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("release-*/amplitudes.jsonl")), ids=lambda p: p.parent.name
)
def test_a_seed_draws_the_same_amplitudes(path):
    for line in path.read_text().splitlines():
        *case, released = json.loads(line)
        assert amplitudes(*case).tolist() == pytest.approx(list(map(complex, released)), rel=1e-6), case
