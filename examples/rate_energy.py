"""Rate against harvested power for one channel draw. Usage: python rate_energy.py [FOLDER]"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import swipt_phy

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out")
folder.mkdir(parents=True, exist_ok=True)
draw = {"channel.downlink_gains": [8e-3, 4e-3, 3e-3, 2e-3, 1e-3], "rate.fec": "none", "run.symbols": 400}

figure = Figure(figsize=(8, 3.4), layout="constrained")
for axes, coding in zip(figure.subplots(1, 2, sharey=True), ("variable", "fixed"), strict=True):
    for policy, dashes, shift_w in (("paper", "-", 4e-3), ("optimal", "--", 9e-3), ("equal", "-.", 14e-3)):
        base = swipt_phy.load_scenario(f"single-downlink-{coding}", draw | {"policy": policy})

        # A mobile harvests exactly what its circuit needs, so raising that need traces the boundary.
        rows = swipt_phy.sweep(base, "mobile.circuit_power_w", np.linspace(0, 0.082, 165), draws=1).rows
        needs_mw, rates = [1e3 * row.value for row in rows], [row.spectral_efficiency for row in rows]
        (line,) = axes.plot(needs_mw, rates, dashes, label=policy)

        for need_w in np.arange(shift_w, 0.08, 0.015):
            run = swipt_phy.run(swipt_phy.load_scenario(base, {"mobile.circuit_power_w": need_w}))
            if run.feasible:
                point = 1e3 * run.mobiles[0].measured_harvest_w, run.measured_spectral_efficiency
                axes.plot(*point, "o", color=line.get_color(), markerfacecolor="white", markersize=5)
    axes.set(title=f"{coding.capitalize()} rate", xlabel="Harvested power (mW)", xlim=0, ylim=(0, 14))
    axes.grid(alpha=0.3)

figure.axes[0].set_ylabel("Spectral efficiency (bit/s/Hz)")
figure.axes[0].legend(title="circles: waveforms", loc="lower left")
figure.savefig(folder / "rate-energy.png", dpi=130)
print(f"Wrote {folder / 'rate-energy.png'}")
