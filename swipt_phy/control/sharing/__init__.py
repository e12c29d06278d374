"""The general planner, for mobiles with their own needs that may hear each other's sub-channels.

It maximises the weighted sum rate over who is on, who owns each sub-channel, and all powers.
docs/methods/sharing-planner.md states the problem, and the modules use its symbols.

    link            the link, the problem on it, and a plan
    search          tries sets of mobiles and owners, which `assignment` proposes
    variable_rate   the best powers for given owners, by `interior_point`
    fixed_rate      the least powers for given owners, by `simplex`
    switching       the search for the tones' share of the slot, around all of that
"""

from swipt_phy.control.sharing.link import SharedLink, SharedPlan
from swipt_phy.control.sharing.search import solve
from swipt_phy.control.sharing.switching import solve_switching

__all__ = ["SharedLink", "SharedPlan", "solve", "solve_switching"]
