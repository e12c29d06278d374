"""A reconfigurable surface, as a stack of snapshots: the mean gain against its count of elements.

Every path has Rayleigh fading. In each snapshot the surface turns all L reflections into phase with the
direct path, so the amplitudes add: |h| = |h_d| + Σ |a_l| |b_l|, where a_l leads to an element and b_l
from it. If β_d is the mean gain of the direct path, and β_c that by one element, the mean of |h|² is

    β_d + L β_c (1 + (L − 1) π² / 16) + (π^1.5 / 4) L √(β_d β_c).
"""

import numpy as np

import swipt_phy as sp

DIRECT_GAIN = 1e-6  # β_d
CASCADE_GAIN = 1e-8  # β_c
N_SNAPSHOTS = 1000
POWER_W = 1.0


def rayleigh(rng, *shape):
    """Return amplitudes of mean power 1."""
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def surface_stack(n_elements, rng):
    """Return a flat channel between two antennas: (snapshots, mobiles, antennas, elements, frequencies)."""
    direct = np.sqrt(DIRECT_GAIN) * rayleigh(rng, N_SNAPSHOTS, 1)
    to_surface, from_surface = rayleigh(rng, 2, N_SNAPSHOTS, n_elements)
    cascades = np.sqrt(CASCADE_GAIN) * to_surface * from_surface
    phase_shifts = np.exp(1j * (np.angle(direct) - np.angle(cascades)))
    amplitudes = direct + (cascades * phase_shifts).sum(axis=1, keepdims=True)
    return amplitudes.reshape(N_SNAPSHOTS, 1, 1, 1, 1)


def all_to_harvest(scenario, downlink_gains, uplink_gains):
    return sp.Allocation(downlink_power_w=[POWER_W], split_ratio=0)


def mean_gain(stack):
    """Return the mean gain and its 95 % half-width, from what an ideal rectenna harvests."""
    scenario = {"channel": {"response": stack, "subchannels": 1}, "mobile": {"circuit_power_w": 0}}
    (row,) = sp.sweep(scenario, "base_station.power_w", [POWER_W], policies=[all_to_harvest]).rows
    return row.harvest_w / POWER_W, row.harvest_ci95_w / POWER_W


def closed_form(n_elements):
    reflected = n_elements * CASCADE_GAIN * (1 + (n_elements - 1) * np.pi**2 / 16)
    cross_term = np.pi**1.5 / 4 * n_elements * np.sqrt(DIRECT_GAIN * CASCADE_GAIN)
    return DIRECT_GAIN + reflected + cross_term


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    print("elements  mean gain dB  95 % interval  closed form dB")
    for n_elements in (0, 16, 64, 256):
        gain, half_width = mean_gain(surface_stack(n_elements, rng))
        gain_db, high_db, theory_db = 10 * np.log10([gain, gain + half_width, closed_form(n_elements)])
        print(f"{n_elements:8} {gain_db:13.2f} {f'+-{high_db - gain_db:.2f}':>14} {theory_db:15.2f}")
