"""A sweep's policies: the built-in names, and users' functions."""

import contextlib
import traceback
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_POWER_W
from swipt_phy.channel import at_draw
from swipt_phy.inputs import nearest, normal_key, shown
from swipt_phy.inputs.words import one_line
from swipt_phy.plan.allocation import Allocation
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.scenario import POLICIES
from swipt_phy.study.sweep import packing

# (scenario, downlink_gains, uplink_gains) of one draw. The last is None with downlink data.
PolicyFunction = Callable[[Scenario, Floats, Any], Allocation]


@dataclass(frozen=True)
class Policy:
    name: str
    function: PolicyFunction | packing.Packed | None = None  # None for a built-in policy

    @property
    def is_own(self) -> bool:
        return self.function is not None

    @property
    def built_in(self) -> str:
        """The scenario's `policy`. A function sees the gains of an undivided slot, as "paper" does."""
        return "paper" if self.is_own else self.name

    def packed(self) -> "Policy":
        """Return the policy in a form that reaches any worker, though it come from a notebook."""
        if not callable(self.function):
            return self
        try:
            return replace(self, function=packing.Packed(self.function))
        except Exception as error:
            raise InputError(
                f"policies: {self.name} cannot be sent to workers ({one_line(str(error))}); "
                "make that object inside the function, or use one worker"
            ) from error

    def propose(
        self,
        scenario: Scenario,
        draws: range,
        downlink_gains: Floats,
        uplink_gains: Floats | None,
        place: str,
    ) -> dict[str, Floats]:
        """Call the function on each draw. Return its fields, each (n_draws, n); NaN where it gave none."""
        n_subchannels = downlink_gains.shape[1]
        widths = {"downlink_power_w": n_subchannels}
        is_uplink = uplink_gains is not None
        widths |= {"uplink_power_w": n_subchannels} if is_uplink else {"split_ratio": scenario.n_mobiles}
        fields = {name: np.full((len(draws), width), np.nan) for name, width in widths.items()}
        # Copies, since the function may write to them.
        downs = downlink_gains.copy()
        ups = [None] * len(draws) if uplink_gains is None else uplink_gains.copy()
        draw = draws[0]
        try:
            given: Any = self.function
            lent = given.unpacked() if isinstance(given, packing.Packed) else contextlib.nullcontext(given)
            with lent as function:
                for index, draw in enumerate(draws):
                    _store(function(at_draw(scenario, draw), downs[index], ups[index]), fields, index)
        except (Exception, SystemExit) as error:
            raise InputError(f"policy {self.name} at {place}, draw {draw}: {_summary(error)}") from error
        return fields


def checked_policies(given: Iterable[str | PolicyFunction] | PolicyFunction) -> tuple[Policy, ...]:
    if isinstance(given, str):
        given = given.split(",")
    chosen: dict[str, Policy] = {}
    for each in given if isinstance(given, Iterable) else [given]:
        if callable(each):
            policy = Policy(_name_of(each), each)
        else:
            policy = Policy(choice("policies", each, POLICIES))
        if chosen.setdefault(policy.name, policy) != policy:
            raise InputError(f"policies: two are called {policy.name}; give each function its own __name__")
    if not chosen:
        raise InputError(f"policies: needs one or more of {', '.join(POLICIES)}, or a function")
    return tuple(chosen.values())


def choice(name: str, written: str, choices: tuple[str, ...]) -> str:
    word = normal_key(written).replace("_", "-")
    if word not in choices:
        hint = f"; did you mean {guess}?" if (guess := nearest(word, choices)) else ""
        raise InputError(f"{name}: {shown(written)} is not one of {', '.join(choices)}{hint}")
    return word


def _name_of(function: Any) -> str:
    """A partial goes by its function's name, and an object by its class's."""
    name = getattr(function, "__name__", None) or getattr(getattr(function, "func", None), "__name__", None)
    return one_line(str(name or type(function).__name__))


def _store(allocation: object, fields: dict[str, Floats], index: int) -> None:
    if not isinstance(allocation, Allocation):
        raise InputError(f"must return Allocation(downlink_power_w=[...]), not {shown(allocation)}")
    for name, given in vars(allocation).items():
        if given is None and name != "downlink_power_w":
            continue
        values = np.asarray(given)
        if values.dtype.kind not in "fiub":
            raise InputError(f"{name}: must be real numbers, not {shown(given)}")
        if name not in fields:
            if name == "split_ratio" or values.any():
                raise InputError(f"{name}: has no use when the data goes this way")
            continue
        width, most = fields[name].shape[1], 1 if name == "split_ratio" else MAX_POWER_W
        if values.shape not in ((width,), (1, width), ()):
            raise InputError(f"{name}: needs {width} value(s), got shape {values.shape}")
        if not (values.min() >= 0 and values.max() <= most):
            raise InputError(f"{name}: must be from 0 to {most:g}, not {shown(values.tolist())}")
        fields[name][index] = values


def _summary(error: BaseException) -> str:
    """Return an error on one line, with its place in the user's code: a worker's traceback stays there."""
    ours = __file__, packing.__file__, contextlib.__file__
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename not in ours]
    if isinstance(error, InputError) and not frames:
        return str(error)
    place = f" in {frames[0].name}, line {frames[0].lineno}" if frames else ""
    return one_line(f"{type(error).__name__}{place}: {error}")
