"""`receiving` finds the `tuning`; `scanning` gives each block to `frames` and `tones`; `verdict` judges."""
