"""Figures and sentences that are derived from a result, for sections and plots to share."""
