"""The general planner, for mobiles with their own needs that may hear each other's sub-channels.

`search` tries which mobiles are on, and `bids` who owns what among those. For each such choice, `fixed_rate`
or `variable_rate` finds the best powers. `switching` adds the search for the tones' share of the slot.
"""

from swipt_phy.control.sharing.link import SharedLink, Solution
from swipt_phy.control.sharing.search import solve
from swipt_phy.control.sharing.switching import solve_switching

__all__ = ["SharedLink", "Solution", "solve", "solve_switching"]
