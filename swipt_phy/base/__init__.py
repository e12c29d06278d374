"""What every package may use: units, errors, limits, seeds, array types and records."""
