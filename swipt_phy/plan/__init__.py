"""Scenario and channel in; the radios' settings and the predictions out. Makes no samples."""
