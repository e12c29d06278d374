"""The general planner, for mobiles with their own needs that may hear each other's sub-channels.

`search` tries who is on and who owns what. For each such choice, `powers` finds the best powers: by `simplex`
at a fixed rate, and by `interior_point` at a variable one.
"""

from swipt_phy.control.sharing.powers import SharedLink, Solution
from swipt_phy.control.sharing.search import solve, solve_switching

__all__ = ["SharedLink", "Solution", "solve", "solve_switching"]
