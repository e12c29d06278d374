"""A measured or ray-traced channel.

`touchstone`, `traces` and `arrays` each read a `Sweep`. `reading` chooses its ports and makes the `Response`
that a scenario keeps, and `subcarriers` puts that on a waveform's bins, or says why it cannot.
"""
