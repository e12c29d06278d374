"""Mobiles with a capacitor, followed through time.

`running` goes from slot to slot. In each, a policy picks one of the `options` for every mobile: `threshold`
by its voltage alone, and `adaptive` at a price of energy. `slots` turns the picks into a design, as
`own_policy` does a user's allocation. `slot_link` says what flows under a design, and `store` adds that up.
"""
