"""Plots, each drawn on an Axes that it is given.

Matplotlib is slow to load, and a terminal's report names plots without drawing them. So the modules that
`report.sections` imports load matplotlib only inside their functions.
"""
