"""Time `swipt paper` with 10,000 draws a point on two workers, with and without compiled kernels.

python -m benchmarks.paper
"""

import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

TARGET_S = 60


def time_paper_s(folder: Path, cache: Path) -> float:
    command = [sys.executable, "-c", "from swipt_phy.cli.app import main; main()"]
    command += ["paper", "--out", str(folder), "--draws", "10000", "--workers", "2"]
    start_s = time.perf_counter()
    subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": str(cache)}, check=True, capture_output=True)
    return time.perf_counter() - start_s


def largest_distance(folder: Path) -> float:
    """Return how far the furthest measured point lies from its curve, in bit/s/Hz."""

    def read(name: str, column: str) -> dict[tuple[str, ...], float]:
        rows = csv.DictReader((folder / name).read_text().splitlines())
        return {(row["panel"], row["policy"], row["circuit_power_dbm"]): float(row[column]) for row in rows}

    curves = read("curves.csv", "spectral_efficiency")
    points = read("measured.csv", "measured_spectral_efficiency")
    return max(abs(rate - curves[place]) for place, rate in points.items())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        cold_s, warm_s = (time_paper_s(root / run, root / "cache") for run in ("cold", "warm"))
        print(f"first run, compiling: {cold_s:.1f} s")
        print(f"once compiled: {warm_s:.1f} s (target {TARGET_S} s)")
        print(f"furthest measured point from its curve: {largest_distance(root / 'warm'):.3f} bit/s/Hz")
    raise SystemExit(warm_s >= TARGET_S)
