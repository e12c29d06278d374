"""Compiled kernels, and work spread over cores."""
