"""A measured or ray-traced channel.

`touchstone`, `traces` and `arrays` each read a `Sweep`. `reading` has `ports` choose its ends and makes the
`Response` that a scenario keeps. `subcarriers` puts that on a waveform's bins, or says why it cannot, and
`warnings` says how it was read and how far to trust it.
"""
