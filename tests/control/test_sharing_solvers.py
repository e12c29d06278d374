"""The general planner's two solvers, against SciPy on the problems that their modules state."""

import numpy as np
import pytest
from scipy.optimize import minimize

from swipt_phy.control.sharing.interior_point import RateProgramme, maximise_rate
from swipt_phy.control.sharing.simplex import StreamFloors, least_supply

OWNERS = np.array([0, 1, 0, 1])


def split_downlink(seed):
    """Two mobiles that split four coupled sub-channels, in units near 1. Row 0 is a budget of 4."""
    rng = np.random.default_rng(seed)
    rf_gains = rng.uniform(0.5, 1.5, (2, 4))
    return RateProgramme(
        weights=np.array([1.0, 2.0])[OWNERS],
        gains=rf_gains[OWNERS, np.arange(4)],
        noise_w=np.full(4, 0.02),
        processing_noise_w=np.full(4, 0.05),
        power_indices=np.arange(4),
        split_rows=1 + OWNERS,
        coupling=rng.uniform(0, 0.01, (4, 4)),
        offsets_w=np.append(4.0, -0.7 * rf_gains.sum(axis=1)),
        output_scales=np.array([0.0, 1.0, 1.0]),
        rf_gains=np.vstack([np.zeros(4), rf_gains]),
        spending=np.vstack([np.ones(4), np.zeros((2, 4))]),
        rectenna_w=np.array([[0, 1e3], [0, 1e3]]),
    )


def rate_of(programme, powers_w):
    splits = 1 + programme.offsets_w[1:] / (programme.rf_gains[1:] @ powers_w)
    noise_w = (
        programme.noise_w + programme.processing_noise_w / splits[OWNERS] + programme.coupling @ powers_w
    )
    return programme.weights @ np.log1p(programme.gains * powers_w / noise_w)


def solved(programme):
    powers_w, prices = np.full(4, 0.9), np.zeros(3)
    return maximise_rate(programme, powers_w, 1e-12, prices), powers_w, prices


@pytest.mark.parametrize("seed", range(5))
def test_the_interior_point_method_finds_the_stated_optimum(seed):
    programme = split_downlink(seed)
    rate, powers_w, _ = solved(programme)
    reference = minimize(
        lambda x: -rate_of(programme, x),
        np.ones(4),
        method="SLSQP",
        bounds=[(0, 4)] * 4,
        constraints={"type": "eq", "fun": lambda x: x.sum() - 4},
        tol=1e-13,
    )
    assert rate == pytest.approx(rate_of(programme, powers_w), rel=1e-12)
    assert rate == pytest.approx(-reference.fun, rel=1e-8)


@pytest.mark.parametrize("row", range(3))
def test_a_price_is_what_a_watt_more_of_a_slack_is_worth(row):
    programme, step_w = split_downlink(0), 1e-4
    _, powers_w, prices = solved(programme)
    more, less = (
        solved(programme._replace(offsets_w=programme.offsets_w + sign * step_w * np.eye(3)[row]))[0]
        for sign in (1, -1)
    )
    slope = (more - less) / (2 * step_w)
    if row:
        # A mobile's offset is −q, which lowers q / c by more than the same watt of c does: by R / q.
        slope *= -programme.offsets_w[row] / (programme.rf_gains[row] @ powers_w)
    assert prices[row] == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_the_simplex_method_finds_the_least_power_over_all_splits(seed):
    rng = np.random.default_rng(seed)
    rf_gains, needs_w = rng.uniform(0.1, 1.5, (2, 4)), rng.uniform(1, 3, 2)
    floors = StreamFloors(OWNERS, *rng.uniform(0.05, 0.3, (2, 4)))

    def slacks(unknowns):
        powers_w, splits = unknowns[:4], unknowns[4:]
        harvest_w = (1 - splits) * (rf_gains @ powers_w) - needs_w
        return np.append(harvest_w, powers_w - floors.antenna_w - floors.processing_w / splits[OWNERS])

    supply = least_supply(rf_gains, needs_w, 1e-10, floors)
    reference = minimize(
        lambda unknowns: unknowns[:4].sum(),
        [5, 5, 5, 5, 0.5, 0.5],
        method="SLSQP",
        bounds=[(0, None)] * 4 + [(1e-3, 1)] * 2,
        constraints={"type": "ineq", "fun": slacks},
        tol=1e-12,
    )
    assert slacks(np.append(supply.powers_w, supply.splits)).min() > -1e-12
    assert supply.powers_w.sum() == pytest.approx(reference.fun, rel=1e-7)
