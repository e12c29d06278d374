"""`export`. Its steps, which `exporting` calls in turn:

`recordings` decides which files a plan needs, with their `beams`, and each stream's MCS. `loop` makes their
samples, `quality` measures those, and `levels` checks that the DAC can carry them. `writing` stores the
SigMF pairs, and `scripts` the commands that play and capture them.
"""
