"""A sweep's policies: the built-in names, and users' functions."""

import contextlib
import enum
import traceback
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.base.errors import InputError
from swipt_phy.inputs import nearest, normal_key, shown
from swipt_phy.inputs.words import one_line
from swipt_phy.plan.accounting import Accounting, accounting_for
from swipt_phy.plan.allocation import Allocation
from swipt_phy.plan.stacks import can_stack
from swipt_phy.scenario import Scenario
from swipt_phy.scenario.mobiles import default_owners
from swipt_phy.scenario.scenario import POLICIES
from swipt_phy.study.sweep import packing

# Takes (scenario, downlink_gains, uplink_gains) of one draw. The last is None with downlink data.
PolicyFunction = Callable[[Scenario, Floats, Any], Allocation]


class Planning(enum.IntEnum):
    """How the draws of an analytic sweep are planned, from the quickest way to the slowest."""

    ON_GAINS = 0  # all at once, on the paper's K gains
    IN_STACKS = 1  # many at once, on their whole channels
    ONE_BY_ONE = 2


@dataclass(frozen=True)
class Policy:
    """A built-in policy by its name, or a user's function."""

    name: str
    function: Callable[..., Any] | packing.Packed | None = None  # None for a built-in policy

    @property
    def is_own(self) -> bool:
        return self.function is not None

    @property
    def built_in(self) -> str:
        """The scenario's `policy`. A function sees the gains of an undivided slot, as "paper" does."""
        return "paper" if self.is_own else self.name

    def accounting(self, scenario: Scenario) -> Accounting:
        return accounting_for(scenario, is_own=self.is_own)

    def counts_all_streams(self, scenario: Scenario) -> bool:
        """Whether its plans count every stream at every mobile, where the paper counts only their own."""
        return self.accounting(scenario).couples_mobiles

    def planning(self, scenario: Scenario) -> Planning:
        if not self._needs_whole_channel(scenario):
            return Planning.ON_GAINS
        return Planning.IN_STACKS if can_stack(scenario, is_own=self.is_own) else Planning.ONE_BY_ONE

    def _needs_whole_channel(self, scenario: Scenario) -> bool:
        """Whether a plan needs more than the paper's K gains."""
        if scenario.plans_each_draw or scenario.shapes_tones(is_own=self.is_own):
            return True
        if self.counts_all_streams(scenario):
            return True
        owners_in_turn = np.arange(scenario.channel.subchannels) % scenario.n_mobiles
        return bool((default_owners(scenario) != owners_in_turn).any())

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

    def unpacked(self) -> contextlib.AbstractContextManager[Any]:
        """Return a context that gives the function for one task, whether or not it was packed."""
        if isinstance(self.function, packing.Packed):
            return self.function.unpacked()
        return contextlib.nullcontext(self.function)

    def call_on_draws(
        self,
        scenario_of_draw: Callable[[int], Scenario],
        draws: range,
        gains: tuple[Floats, Floats | None],
        point_name: str,
        score: Callable[[Scenario, Allocation], None],
    ) -> None:
        """Call the function on each draw, and `score` its allocation at once: it may reuse its arrays.

        Whatever the function raises, and any `InputError` about its allocation, becomes an `InputError`
        that names the point and the draw. Any other error in `score` is ours, and passes unchanged.
        """
        downlink_gains, uplink_gains = gains
        # Copies, since the function may write to them.
        downlink_rows = downlink_gains.copy()
        uplink_rows = [None] * len(draws) if uplink_gains is None else uplink_gains.copy()
        draw = draws[0]
        is_scoring = False
        try:
            with self.unpacked() as function:
                for draw, downlink, uplink in zip(draws, downlink_rows, uplink_rows, strict=True):
                    at_this_draw = scenario_of_draw(draw)
                    allocation = function(at_this_draw, downlink, uplink)
                    if not isinstance(allocation, Allocation):
                        raise InputError(
                            f"must return Allocation(downlink_power_w=[...]), not {shown(allocation)}"
                        )
                    is_scoring = True
                    score(at_this_draw, allocation)
                    is_scoring = False
        except (Exception, SystemExit) as error:
            if is_scoring and not isinstance(error, InputError):
                raise
            cause = str(error) if is_scoring else error_summary(error)
            raise self.failure(point_name, draw, cause) from error

    def failure(self, point_name: str, draw: int, cause: str) -> InputError:
        return InputError(f"policy {self.name} at {point_name}, draw {draw}: {cause}")


def checked_policies(given: Iterable[str | PolicyFunction] | PolicyFunction) -> tuple[Policy, ...]:
    """Read names and functions, one function, or names with commas between them. Repeats count once."""
    if isinstance(given, str):
        given = given.split(",")
    elif not isinstance(given, Iterable):
        given = [given]
    by_name: dict[str, Policy] = {}
    for entry in given:
        if callable(entry):
            policy = Policy(name_of(entry), entry)
        else:
            policy = Policy(choice("policies", entry, POLICIES))
        if by_name.setdefault(policy.name, policy) != policy:
            raise InputError(f"policies: two are called {policy.name}; give each function its own __name__")
    if not by_name:
        raise InputError(f"policies: needs one or more of {', '.join(POLICIES)}, or a function")
    return tuple(by_name.values())


def choice(name: str, written: str, choices: tuple[str, ...]) -> str:
    """Return the choice that was written, in any case or spelling of hyphens, for the argument `name`."""
    word = normal_key(written).replace("_", "-")
    if word not in choices:
        guess = nearest(word, choices)
        hint = f"; did you mean {guess}?" if guess else ""
        raise InputError(f"{name}: {shown(written)} is not one of {', '.join(choices)}{hint}")
    return word


def name_of(function: Any) -> str:
    """A partial goes by its function's name, and an object by its class's."""
    inside_partial = getattr(function, "func", None)
    name = getattr(function, "__name__", None) or getattr(inside_partial, "__name__", None)
    return one_line(str(name or type(function).__name__))


def error_summary(error: BaseException) -> str:
    """Return an error on one line, with its place in the user's code: a worker's traceback stays there."""
    our_files = (__file__, packing.__file__, contextlib.__file__)
    frames = traceback.extract_tb(error.__traceback__)[1:]  # the first is the one that caught it
    users_frames = [frame for frame in frames if frame.filename not in our_files]
    if isinstance(error, InputError) and not users_frames:
        return str(error)
    place = f" in {users_frames[0].name}, line {users_frames[0].lineno}" if users_frames else ""
    return one_line(f"{type(error).__name__}{place}: {error}")
