"""Transmitter, receiver, the downlink and uplink chains, and the verdict."""
