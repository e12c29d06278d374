"""`emulate`, in two parts.

Files: `opening` finds the recording, its export and its scenario. `playback` reads it once for its level,
and `emulating` writes the capture.

Samples: `capturing` takes blocks of samples and gives the captured ones. On the way they pass `propagation`,
and the noise and the splitter of `radios`. `streaming` cuts them into the grids that the stages take.
"""
