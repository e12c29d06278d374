"""Many links at once: sweeps, the paper's study, impairment budgets and rectennas by themselves."""
