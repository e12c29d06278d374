"""How good and how quick `design_tones` is.

Exits 1 if another search or design beats `optimal`, or if a published mean is missed.

python -m benchmarks.accuracy.tone_designs
"""

import itertools
import sys
import time

import numpy as np
from scipy.optimize import minimize

from swipt_phy import design_tones, harvest, load_scenario
from swipt_phy.base.units import dbm_to_w
from swipt_phy.chain.air import Air
from swipt_phy.chain.measurement import Frame
from swipt_phy.chain.transmitter import tone_grid
from swipt_phy.channel import draw_channel
from swipt_phy.plan.planning import make_plan
from swipt_phy.plan.settings import radio_settings
from swipt_phy.scenario.rectenna import CIRCUITS

SPACING_HZ = 1e6
OTHER_DESIGNS = ("paper", "uniform", "matched", "smf")
# Read from Fig. 4a of Clerckx and Bayguzina, IEEE AWPL 16, 2017, by count of tones.
PUBLISHED_UA = {1: (2, 2, 2, 2), 4: (2, 3.2, 3.9, 4), 16: (2.9, 5, 5.95, 6.1), 32: (4.1, 7.45, 8.5, 8.8)}
PUBLISHED_TOLERANCES = (0.15, 0.1, 0.1, 0.1)


def rayleigh(rng, n_tones):
    return rng.normal(size=(n_tones, 2)) @ [1, 1j] / np.sqrt(2)


def samples_of(tones):
    """Return one period, at twice the tones' bandwidth or more, with the first tone at 0 Hz."""
    return np.fft.ifft(tones, max(4 * tones.shape[-1], 16), norm="forward")


def z_dc_a(tones):
    powers_w = abs(samples_of(tones)) ** 2
    return np.mean(0.0034 * 50 * powers_w + 1.5 * 0.3829 * (50 * powers_w) ** 2, axis=-1)


def dc_w(tones, rectenna):
    samples = samples_of(tones)
    return harvest(samples, samples.size * SPACING_HZ, rectenna).dc_w


def searched_z_dc_a(channel, power_w, rng, n_starts):
    """Return the most that BFGS finds from random starts, with amplitudes and phases both free."""

    def losses(parts):
        amplitudes = parts.view(complex) / np.linalg.norm(parts, axis=-1, keepdims=True)
        return -np.log(z_dc_a(np.sqrt(power_w) * channel * amplitudes))

    def loss_and_gradient(parts):
        values = losses(np.vstack([parts, parts + 1e-7 * np.eye(parts.size)]))
        return values[0], (values[1:] - values[0]) / 1e-7

    aligned = (rng.random(channel.size) ** 3 * np.exp(-1j * np.angle(channel)) for _ in range(n_starts))
    return max(np.exp(-minimize(loss_and_gradient, start.view(float), jac=True).fun) for start in aligned)


def z_dc_shortfall():
    rng, worst = np.random.default_rng(0), 0.0
    for n_tones, power_dbm, _ in itertools.product((2, 3, 4, 8, 16, 32), (-30, -20, -10, 0), range(10)):
        channel, power_w = rayleigh(rng, n_tones), dbm_to_w(power_dbm)
        found_a = z_dc_a(channel * design_tones(channel, power_w))
        worst = max(worst, 1 - found_a / searched_z_dc_a(channel, power_w, rng, 8))
    print(f"z_dc: at worst {100 * worst:.3f} % below BFGS, on 240 Rayleigh channels")
    return worst


def diode_shortfall():
    rng, worst = np.random.default_rng(0), 0.0
    for circuit in CIRCUITS:
        rectenna = {"model": "diode", "diode": circuit}
        channels = [np.ones(2), np.ones(16), rayleigh(rng, 4), rayleigh(rng, 16), rayleigh(rng, 32)]
        for channel, power_dbm in itertools.product(channels, range(-40, 16, 5)):
            best_w, *others_w = (
                dc_w(channel * design_tones(channel, dbm_to_w(power_dbm), design, rectenna), rectenna)
                for design in ("optimal", *OTHER_DESIGNS)
            )
            worst = max(worst, 1 - best_w / max(others_w))
    print(f"diodes: at worst {100 * worst:.3f} % below another design, from -40 to 15 dBm")
    return worst


def through_hiperlan_b(n_tones, draw):
    """Return a draw, four designs for it, and the z_dc of each one's samples behind that channel."""
    keys = {
        "waveform": {"used_subcarriers": 128},  # 10 MHz
        "base_station": {"elements": [1, 1], "element_gain_dbi": 0},
        "mobile": {"antennas": 1, "antenna_gain_dbi": 0, "distances_m": [10]},
        "channel": {"profile": "hiperlan-b", "carrier_hz": 5.18e9, "subchannels": n_tones, "noise_dbm": -150},
    }
    scenario = load_scenario(keys | {"link": "uplink"}, {"channel.draw": draw})
    channel = draw_channel(scenario)
    power_w = dbm_to_w(-20) * (4 * np.pi * 10 / scenario.channel.wavelength_m) ** 2
    shaped = [design_tones(channel.tone_paths, power_w, design) for design in ("matched", "smf", "optimal")]
    # Their uniform waveform knows nothing of the channel, not even its phases.
    designs = np.array([np.full(n_tones, np.sqrt(power_w / n_tones)), *shaped])
    layout, frame = channel.responses.layout, Frame(0, np.random.default_rng(draw), keeps_samples=False)
    grid = np.concatenate([tone_grid(layout, abs(tones) ** 2, 1, np.angle(tones)) for tones in designs])
    air = Air(radio_settings(make_plan(channel)), channel.layers, is_tones=True)
    received = air.collect(air.radiate([grid], frame)[0], 0, frame)
    return channel, designs, z_dc_a(np.fft.fftshift(received, axes=-1))


def misses_published_means(n_draws=3000):
    is_missed = False
    print("z_dc in µA on HIPERLAN/2 B: uniform, matched, smf, optimal")
    for n_tones, published in PUBLISHED_UA.items():
        means = 1e6 * np.mean([through_hiperlan_b(n_tones, draw)[2] for draw in range(n_draws)], axis=0)
        gaps = means / published - 1
        print(f"{n_tones:3} tones:", *map("{:.2f} ({:+.1%})".format, means, gaps))
        is_missed |= (abs(gaps) > PUBLISHED_TOLERANCES).any()
    return is_missed


def report_speed():
    rng = np.random.default_rng(0)
    for rectenna, n_draws in ((None, 500), ("diode", 12)):
        design_tones(np.ones(2), 1e-3, rectenna=rectenna)  # loads the kernels
        times_s = []
        for draw in range(n_draws):
            channel, power_w = rayleigh(rng, 16), dbm_to_w(rng.uniform(-40, 15))
            start_s = time.process_time()
            # A new spacing each time, so that no design finds its diode's tables made.
            design_tones(channel, power_w, rectenna=rectenna, spacing_hz=SPACING_HZ + draw)
            times_s.append(time.process_time() - start_s)
        median_ms, most_ms = 1e3 * np.quantile(times_s, [0.5, 1])
        print(f"16 tones for {rectenna or 'z_dc'}: median {median_ms:.3g} ms, longest {most_ms:.3g} ms")


if __name__ == "__main__":
    report_speed()
    sys.exit(int(misses_published_means() | (z_dc_shortfall() > 0.005) | (diode_shortfall() > 0.01)))
