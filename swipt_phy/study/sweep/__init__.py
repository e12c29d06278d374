"""The sweep engine: Monte Carlo over the grid of some scenario keys.

`sweeping` is the entry. It reads the grid (`axis`) and the `policies`, has `survey` check every point, and
cuts the work into tasks (`jobs`). A worker does a task in `tasks`: it plans or runs the draws (`outcomes`,
`own_batch`), and reduces each of the `quantities` to its `moments`. Those add up to the `results` and their
`warnings`. `mobile_outcomes` says what each mobile gets on a draw, which `kept_draws` stores on request.

`packing` and `cluster` bring the work to other processes. `fingerprint` and `public_names` tell
`study.journal` whether a user's function has changed.
"""
