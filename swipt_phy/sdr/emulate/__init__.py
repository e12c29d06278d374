"""`emulate` and `Emulator`, in two parts.

Before the first sample: `opening` finds the recording, its export and its scenario, `playback` finds its
level, and `preparing` sets up the link. `emulating` then moves samples between files or pipes, and `emulator`
between a caller's arrays.

Samples: `capturing` takes blocks of samples and gives the captured ones. On the way they pass `propagation`,
and the noise and the splitter of `radios`. Each is made of `steps`, which keep their state between blocks.
Those of `streaming` cut the samples into the grids that the stages take.
"""
