"""A sweep's policies: the built-in names, and users' functions."""

import contextlib
import traceback
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.base.errors import InputError
from swipt_phy.channel import at_draw
from swipt_phy.inputs import nearest, normal_key, shown
from swipt_phy.inputs.words import one_line
from swipt_phy.plan.accounting import accounting_for
from swipt_phy.plan.allocation import Allocation
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.mobiles import default_owners
from swipt_phy.scenario.scenario import POLICIES
from swipt_phy.study.sweep import packing

# (scenario, downlink_gains, uplink_gains) of one draw. The last is None with downlink data.
PolicyFunction = Callable[[Scenario, Floats, Any], Allocation]


@dataclass(frozen=True)
class Policy:
    name: str
    function: Callable[..., Any] | packing.Packed | None = None  # None for a built-in policy

    @property
    def is_own(self) -> bool:
        return self.function is not None

    @property
    def built_in(self) -> str:
        """The scenario's `policy`. A function sees the gains of an undivided slot, as "paper" does."""
        return "paper" if self.is_own else self.name

    def counts_all_streams(self, scenario: Scenario) -> bool:
        """Whether its plans count every stream at every mobile, where the paper counts only their own."""
        return accounting_for(scenario, is_own=self.is_own).couples_mobiles

    def plans_each_draw(self, scenario: Scenario) -> bool:
        """Whether a plan needs more than the paper's K gains, so that draws cannot be solved together."""
        return bool(
            scenario.plans_each_draw
            or scenario.shapes_tones(is_own=self.is_own)
            or self.counts_all_streams(scenario)
            or (
                default_owners(scenario) != np.arange(scenario.channel.subchannels) % scenario.n_mobiles
            ).any()
        )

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

    def lent(self) -> contextlib.AbstractContextManager[Any]:
        given = self.function
        return given.unpacked() if isinstance(given, packing.Packed) else contextlib.nullcontext(given)

    def propose(
        self,
        scenario: Scenario,
        draws: range,
        gains: tuple[Floats, Floats | None],
        place: str,
        take: Callable[[Scenario, Allocation], None],
    ) -> None:
        """Call the function on each draw, and hand on its answer at once: it may reuse its arrays."""
        # Copies, since the function may write to them.
        downs, ups = gains[0].copy(), [None] * len(draws) if gains[1] is None else gains[1].copy()
        draw, is_theirs = draws[0], True
        try:
            with self.lent() as function:
                for draw, down, up in zip(draws, downs, ups, strict=True):
                    answer = function(drawn := at_draw(scenario, draw), down, up)
                    if not isinstance(answer, Allocation):
                        raise InputError(
                            f"must return Allocation(downlink_power_w=[...]), not {shown(answer)}"
                        )
                    is_theirs = False
                    take(drawn, answer)
                    is_theirs = True
        except (Exception, SystemExit) as error:
            if not (is_theirs or isinstance(error, InputError)):
                raise
            cause = error_summary(error) if is_theirs else error
            raise InputError(f"policy {self.name} at {place}, draw {draw}: {cause}") from error


def checked_policies(given: Iterable[str | PolicyFunction] | PolicyFunction) -> tuple[Policy, ...]:
    if isinstance(given, str):
        given = given.split(",")
    chosen: dict[str, Policy] = {}
    for each in given if isinstance(given, Iterable) else [given]:
        policy = Policy(name_of(each), each) if callable(each) else Policy(choice("policies", each, POLICIES))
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


def name_of(function: Any) -> str:
    """A partial goes by its function's name, and an object by its class's."""
    name = getattr(function, "__name__", None) or getattr(getattr(function, "func", None), "__name__", None)
    return one_line(str(name or type(function).__name__))


def error_summary(error: BaseException) -> str:
    """Return an error on one line, with its place in the user's code: a worker's traceback stays there."""
    ours = __file__, packing.__file__, contextlib.__file__
    called = traceback.extract_tb(error.__traceback__)[1:]  # the first frame is the one that caught it
    frames = [frame for frame in called if frame.filename not in ours]
    if isinstance(error, InputError) and not frames:
        return str(error)
    place = f" in {frames[0].name}, line {frames[0].lineno}" if frames else ""
    return one_line(f"{type(error).__name__}{place}: {error}")
