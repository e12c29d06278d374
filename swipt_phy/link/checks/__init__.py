"""The verdict's checks. Each judges one cause by itself, so that no scatter excuses another's fault.

Every tolerance has two parts. The statistical one is exceeded by a correct link with the chance
`Observation.miss_chance`, written α. The other is the link model's stated error, which is 0 for ideal
hardware.

Checks take two plans. `plan` is the one that users see. `realised` is the same design predicted again under
the beams that this run's training formed; without trained beams it is `plan` itself.
"""
