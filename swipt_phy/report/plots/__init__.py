"""Plots, each drawn on an Axes that it is given."""
