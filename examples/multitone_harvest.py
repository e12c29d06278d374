"""Where a multisine harvests more than one tone of the same power, and where it harvests less.

The paper's harvester is linear, so it puts all power on one tone. Usage: multitone_harvest.py [FOLDER]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import swipt_phy as sp

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out")
folder.mkdir(parents=True, exist_ok=True)
SPACING_HZ, N_SAMPLES = 1e6, 64
CIRCUITS = {
    "HSMS-286x, 50 Ω source, 200 Ω load": {},
    "SMS7630, 500 Ω source, 5 kΩ load": {"diode": "sms7630", "source_resistance_ohm": 500, "load_ohm": 5000},
    "SMS7630, 2 kΩ source, 7.5 kΩ load": {"diode": "sms7630"},
}
WAVEFORMS = {"4 equal tones": (4, "uniform", "s--"), "16 equal tones": (16, "uniform", "^--")}
WAVEFORMS["optimal, of 16 tones"] = (16, "optimal", "o-")


def dc_w(rectenna, input_dbm, n_tones, design):
    channel = np.ones(n_tones)  # flat, so the power sent is the rectenna's input
    tones = sp.design_tones(channel, 10 ** (input_dbm / 10 - 3), design, rectenna, SPACING_HZ)
    samples = np.fft.ifft(channel * tones, N_SAMPLES, norm="forward")
    return sp.harvest(samples, N_SAMPLES * SPACING_HZ, rectenna).dc_w


inputs_dbm = np.arange(-40, 16, 5)
figure, panels = plt.subplots(1, 3, figsize=(11, 4), layout="constrained")
for axes, (title, keys) in zip(panels, CIRCUITS.items(), strict=True):
    rectenna = {"model": "diode", **keys}
    single_w = np.array([dc_w(rectenna, level, 1, "paper") for level in inputs_dbm])
    for label, (n_tones, design, style) in WAVEFORMS.items():
        gains = [dc_w(rectenna, level, n_tones, design) for level in inputs_dbm] / single_w
        axes.plot(inputs_dbm, 10 * np.log10(gains), style, markersize=4, label=label)
        print(f"{title:35} {label:21} {gains[4]:6.2f} times one tone at -20 dBm, {gains[10]:.2f} at 10 dBm")
    axes.set(xlabel="Mean RF input (dBm)", ylim=axes.get_ylim())
    axes.axhspan(-100, 0, color="0.93", zorder=0, label="worse than one tone")
    axes.set_title(title, fontsize=10)
    axes.grid(alpha=0.3)
panels[0].set_ylabel("DC power over one tone's (dB)")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
figure.savefig(folder / "multitone_harvest.png", dpi=110)
