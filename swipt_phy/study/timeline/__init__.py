"""Mobiles with a capacitor, followed through time.

`running` goes from slot to slot. In each, a policy picks one of the `options` for every mobile: `threshold`
by its voltage alone, and `adaptive` at a price of energy. `slots` says what flows then, and `store` adds it
up.
"""
