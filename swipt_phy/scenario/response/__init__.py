"""A measured or ray-traced channel, from a file or an array to the gains on a waveform's FFT bins.

1. `touchstone`, `traces` (tables) and `arrays` each read a `Sweep`: S-parameters, or an array of gains.
2. `reading` makes the `Response` that a scenario keeps (`record`). `sweep` gives it the paths between the
   chosen ports, and `frequencies` its frequency axis.
3. `subcarriers` interpolates that onto the bins, or says why it cannot.
4. `warnings` says how it was read, and how far to trust it.
"""
