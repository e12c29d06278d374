"""`receive`, in two parts.

Files: `receiving` opens the capture and the reference, and writes the payload and the table of `gains`.

Samples: `tuning` brings them to the waveform's rate and centre. `scanning` cuts them into blocks, in which
`frames` decodes the data and `tones` measures the power tones. `measuring` turns the scans into a result,
which `verdict` compares with the plan.
"""
