import numpy as np
import pytest

from swipt_phy.base.seeds import Purpose, Seeds


@pytest.mark.parametrize("seed", [0, 7, 2**32 - 1, 2**32, 2**70])
@pytest.mark.parametrize(("draw", "index"), [(0, 0), (3, 2**32 - 1), (2**32, 1)])
def test_a_stream_is_numpys_own_child_of_the_seed(seed, draw, index):
    child = np.random.SeedSequence(seed, spawn_key=(Purpose.TAPS, draw, index))
    assert Seeds(seed, draw).stream(Purpose.TAPS, index).bytes(16) == np.random.default_rng(child).bytes(16)
