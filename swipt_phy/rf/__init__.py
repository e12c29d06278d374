"""Propagation, arrays, rectennas and front ends."""
