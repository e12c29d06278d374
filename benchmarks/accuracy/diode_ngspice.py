"""Compare the diode rectenna with a carrier-level ngspice transient of the same circuit.

python -m benchmarks.accuracy.diode_ngspice               the full grid; exits 1 past 3 %
python -m benchmarks.accuracy.diode_ngspice --designs     optimal multisines on the named circuits; likewise
python -m benchmarks.accuracy.diode_ngspice --parasitics  what the circuit leaves out at 5.8 GHz
"""

import argparse
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from swipt_phy import design_tones
from swipt_phy.base.units import dbm_to_w
from swipt_phy.scenario.rectenna import RectennaSettings

SAMPLE_RATE_HZ = 80e6
# ngspice joins the envelope's points by straight lines, which would cut the peaks off at the model's rate.
FINER = 8
STEPS_PER_CYCLE = 48
CARRIER_HZ = 5.8e9
# For long transients. The only reactance is the output capacitor, a near short at either carrier.
SCALED_CARRIER_HZ = 400e6


def one_tone(rate_hz):
    return np.ones(round(0.2e-6 * rate_hz), complex)


def four_tones(rate_hz):
    """One period of four equal tones, in phase and 2.5 MHz apart."""
    time_s = np.arange(round(rate_hz / 2.5e6)) / rate_hz
    return np.exp(2j * np.pi * np.outer(time_s, 2.5e6 * np.arange(-2, 2))).sum(axis=1) / 2


def ofdm_burst(rate_hz):
    """Three 16-QAM symbols with prefixes (52 subcarriers, 312.5 kHz apart), then 1 µs of silence."""
    size = round(rate_hz / 312.5e3)
    grid = np.zeros((3, size), complex)
    grid[:, np.r_[-26:0, 1:27]] = np.random.default_rng(0).choice([-3, -1, 1, 3], (3, 52, 2)) @ [1, 1j]
    symbols = np.fft.ifft(grid, norm="forward") / np.sqrt(10 * 52)
    return np.append(np.hstack([symbols[:, -size // 4 :], symbols]), np.zeros(round(1e-6 * rate_hz)))


def designed(keys, channel, input_dbm, spacing_hz):
    """Return the waveform that arrives of the best tones for a circuit, per √W sent."""
    power_w = dbm_to_w(input_dbm)
    amplitudes = design_tones(channel, power_w, rectenna={"model": "diode", **keys}, spacing_hz=spacing_hz)
    tones = np.asarray(channel) * amplitudes / np.sqrt(power_w)

    def multisine(rate_hz):
        cycles = np.arange(round(rate_hz / spacing_hz)) * spacing_hz / rate_hz
        return np.exp(2j * np.pi * np.outer(cycles, np.arange(tones.size) - tones.size // 2)) @ tones

    return multisine


def netlist(diode, start_s, stop_s, carrier_hz, parasitics):
    """Return a transient of the circuit, which reads the source's I and Q from envelope.txt."""
    step_s = 1 / (STEPS_PER_CYCLE * carrier_hz)
    # The junction capacitance and SOT-23 package of an HSMS-286x.
    junction = "CJO=0.18p VJ=0.65 M=0.5" if parasitics else ""
    package = "Lp lead anode 2n\nCp lead out 0.08p" if parasitics else "Vp lead anode 0"
    return f"""rectifier
Ae %v([i q]) envelope
.model envelope filesource(file="envelope.txt" amploffset=[0 0] amplscale=[1 1])
Bs source 0 V = v(i) * cos({2 * np.pi * carrier_hz} * time) - v(q) * sin({2 * np.pi * carrier_hz} * time)
Rs source lead {diode.source_resistance_ohm}
{package}
D1 anode out junction
C1 out 0 {diode.capacitance_f}
Rl out 0 {diode.load_ohm}
.model junction D(IS={diode.saturation_current_a} N={diode.ideality} RS={diode.series_resistance_ohm}
+ BV={diode.breakdown_v} IBV={diode.breakdown_current_a} {junction})
.options reltol=1e-4 vntol=1e-9 abstol=1e-14 gmin=1e-15
.save v(out)
.tran {step_s} {stop_s} 0 {step_s} uic
.meas tran mean_v AVG v(out) from={start_s} to={stop_s}
.end
"""


def ngspice_w(diode, waveform, input_dbm, carrier_hz, parasitics=False):
    """Return the DC power over one period of the waveform, after enough of its tail to settle."""
    rate_hz = FINER * SAMPLE_RATE_HZ
    period_v = np.sqrt(8 * diode.source_resistance_ohm * dbm_to_w(input_dbm)) * waveform(rate_hz)
    n_settling = int(np.ceil(8 * diode.load_ohm * diode.capacitance_f * rate_hz))
    drive_v = period_v.take(np.arange(-n_settling, period_v.size + 2), mode="wrap")
    time_s = np.arange(drive_v.size) / rate_hz
    circuit = netlist(diode, time_s[n_settling], time_s[-2], carrier_hz, parasitics)
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "envelope.txt"), np.column_stack([time_s, drive_v.real, drive_v.imag]))
        Path(folder, "rectifier.cir").write_text(circuit)
        done = subprocess.run(["ngspice", "-b", "rectifier.cir"], cwd=folder, capture_output=True, text=True)
    found = re.search(r"mean_v\s*=\s*(\S+)", done.stdout)
    if not found:
        raise RuntimeError(f"ngspice gave no result:\n{done.stdout}{done.stderr}")
    return float(found[1]) ** 2 / diode.load_ohm


def model_w(diode, waveform, input_dbm):
    envelope = np.sqrt(dbm_to_w(input_dbm)) * waveform(SAMPLE_RATE_HZ)
    return diode.harvest_w(envelope.astype(np.complex64), SAMPLE_RATE_HZ)


def diode_with(**keys):
    return RectennaSettings.parse({"model": "diode", **keys}).build()


def sensitive_diode():
    """An SMS7630 behind a step-up match. Its 2 V breakdown limits the output above about −5 dBm."""
    return diode_with(diode="sms7630", source_resistance_ohm=1000, capacitance_f=50e-12, load_ohm=5000)


def compare_grid():
    worst = 0.0
    circuits = {
        "default": diode_with(),
        "1 nF": diode_with(capacitance_f=1e-9),
        "sensitive": sensitive_diode(),
    }
    print("circuit    waveform    carrier MHz   dBm    ngspice W      model W   error %")
    for name, diode in circuits.items():
        for waveform in (one_tone, four_tones, ofdm_burst):
            is_long = name == "default" or waveform is ofdm_burst
            carrier_hz = SCALED_CARRIER_HZ if is_long else CARRIER_HZ
            for input_dbm in range(-20, 16, 5):
                reference_w = ngspice_w(diode, waveform, input_dbm, carrier_hz)
                output_w = model_w(diode, waveform, input_dbm)
                error = output_w / reference_w - 1
                worst = max(worst, abs(error))
                print(
                    f"{name:10} {waveform.__name__:11} {carrier_hz / 1e6:11.0f} {input_dbm:5} "
                    f"{reference_w:12.4e} {output_w:12.4e} {100 * error:+9.2f}",
                    flush=True,
                )
    print(f"worst error {100 * worst:.2f} %")
    return worst


def compare_designs():
    """Eight tones 1 MHz apart, on a flat channel and with an echo of −14 dB after 70 ns."""
    channels = {"flat": np.ones(8), "echo": 1 + 0.2 * np.exp(-2j * np.pi * 0.07 * np.arange(-3, 5))}
    cases = [
        ({"diode": "hsms-286x"}, -10),
        ({"diode": "hsms-285x"}, -30),
        ({"diode": "sms7621"}, -20),
        ({"diode": "sms7630", "source_resistance_ohm": 500, "load_ohm": 5000}, -20),
    ]
    worst = 0.0
    print("circuit    channel      dBm    ngspice W      model W   error %   over one tone: ngspice, model")
    for keys, input_dbm in cases:
        diode = diode_with(**keys)
        for name, channel in channels.items():
            waveform = designed(keys, channel, input_dbm, 1e6)
            one_tone_dbm = input_dbm + 20 * np.log10(abs(channel).max())
            reference_w = ngspice_w(diode, waveform, input_dbm, SCALED_CARRIER_HZ)
            output_w = model_w(diode, waveform, input_dbm)
            worst = max(worst, abs(output_w / reference_w - 1))
            print(
                f"{keys['diode']:10} {name:10} {input_dbm:5} {reference_w:12.4e} {output_w:12.4e} "
                f"{100 * (output_w / reference_w - 1):+9.2f} "
                f"{reference_w / ngspice_w(diode, one_tone, one_tone_dbm, SCALED_CARRIER_HZ):24.3f} "
                f"{output_w / model_w(diode, one_tone, one_tone_dbm):7.3f}",
                flush=True,
            )
    return worst


def compare_parasitics():
    diode = diode_with(capacitance_f=1e-9)  # settles sooner; a steady tone gives the same output
    print("  dBm   model %   ngspice with junction capacitance and package %")
    for input_dbm in (-10, -5, 0, 5, 10, 15):
        real_w = ngspice_w(diode, one_tone, input_dbm, CARRIER_HZ, parasitics=True)
        percent_w = dbm_to_w(input_dbm) / 100
        print(
            f"{input_dbm:5} {model_w(diode, one_tone, input_dbm) / percent_w:9.3g} {real_w / percent_w:9.3g}"
        )


def report_speed():
    diode = diode_with()
    block = (0.1 * np.random.default_rng(0).normal(size=(120_000, 2)) @ [1, 1j]).astype(np.complex64)
    times_s = []
    for _ in range(20):
        start_s = time.process_time()
        diode.harvest_w(block, SAMPLE_RATE_HZ)
        times_s.append(time.process_time() - start_s)
    print(f"the model runs at {block.size / min(times_s) / 1e6:.0f} million samples/s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--parasitics", action="store_true")
    parser.add_argument("--designs", action="store_true")
    arguments = parser.parse_args()
    if arguments.parasitics:
        compare_parasitics()
    elif arguments.designs:
        sys.exit(int(compare_designs() > 0.03))
    else:
        report_speed()
        sys.exit(int(compare_grid() > 0.03))
