"""The horizontal plane of the mobiles, as a grid of points round them and the sites."""

import math
from typing import NamedTuple

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.geometry import geometry_of

_MARGIN = 0.12  # on every side, as a share of the longer span
_LEAST_ASPECT = 0.6  # the shorter span over the longer
_MOST_PATHS = 2**23  # points times elements, which bounds the time
_FEWEST_POINTS = 16**2
_MOST_POINTS = 200**2


class FloorPlan(NamedTuple):
    sites_m: Floats  # (n_sites, 3)
    mobiles_m: Floats  # (n_mobiles, 3)
    height_m: float  # the mobiles' mean
    x_m: Floats
    y_m: Floats

    @property
    def points_m(self) -> Floats:
        """(y_m.size, x_m.size, 3)."""
        x_m, y_m = np.meshgrid(self.x_m, self.y_m)
        return np.stack([x_m, y_m, np.full_like(x_m, self.height_m)], axis=-1)


def floor_plan(scenario: Scenario) -> FloorPlan:
    geometry = geometry_of(scenario)
    elements_m = geometry.sites.element_positions_m.reshape(-1, 3)
    mobiles_m = geometry.positions_m
    shown_m = np.concatenate([elements_m, mobiles_m])[:, :2]
    centre_m = (shown_m.min(axis=0) + shown_m.max(axis=0)) / 2
    spans_m = np.ptp(shown_m, axis=0)
    # A mobile right below a site spans nothing, so the heights count too.
    longer_m = max(spans_m.max(), np.ptp(np.concatenate([elements_m, mobiles_m])[:, 2]))
    spans_m = np.maximum(spans_m, _LEAST_ASPECT * longer_m) + 2 * _MARGIN * longer_m

    n_points = min(max(_MOST_PATHS // len(elements_m), _FEWEST_POINTS), _MOST_POINTS)
    step_m = math.sqrt(spans_m.prod() / n_points)
    n_steps = np.ceil(spans_m / 2 / step_m)  # to either side of the centre
    return FloorPlan(
        sites_m=np.array(geometry.sites.positions_m),
        mobiles_m=mobiles_m,
        height_m=float(mobiles_m[:, 2].mean()),
        x_m=centre_m[0] + step_m * np.arange(-n_steps[0], n_steps[0] + 1),
        y_m=centre_m[1] + step_m * np.arange(-n_steps[1], n_steps[1] + 1),
    )
