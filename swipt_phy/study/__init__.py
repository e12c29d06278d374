"""Sweeps, impairment budgets and the paper's study."""
