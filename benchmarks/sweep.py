"""One sweep of 24 settings on ex1, against 24 separate `certify` commands at the same delta for each setting.

Run `python benchmarks/sweep.py`. It fails unless the sweep is at least 5 times faster, with every volume within 0.01.
No two settings share a barrier, so the sweep solves as many problems as the commands do. `--quick` runs two settings
and does not judge the speed.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

MIN_RATIO = 5
MAX_GAP = 0.01
GRID = {"degree": "4,6", "epsilon": "0.1,0.05,0.02,0.01", "gamma": "0.9,0.95,0.99"}
QUICK = {"epsilon": "0.1,0.01"}


def timed(*arguments: str) -> tuple[dict[str, Any], float]:
    """The JSON that a command prints for ex1, and its wall time from the start of the interpreter."""
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "jaxcert", *arguments, "ex1", "--json"], capture_output=True, text=True
    )
    if done.returncode not in (0, 1):
        sys.exit(f"jaxcert {' '.join(arguments)} ended with status {done.returncode}.\n{done.stderr}")
    return json.loads(done.stdout), time.perf_counter() - start


def compare(grid: dict[str, str], folder: Path) -> tuple[float, float]:
    """The ratio of the times, and the largest difference in volume. No certificate counts as no volume."""
    swept, together = timed(
        "sweep", *(f"--over={name}={values}" for name, values in grid.items()), f"--out={folder}/all"
    )
    delta = json.loads((folder / "all" / "manifest.json").read_text())["delta"]["each"]
    apart, gap = 0.0, 0.0
    for row in swept["rows"]:
        options = [f"--{name}={row[name]}" for name in grid]
        alone, seconds = timed("certify", *options, f"--delta={delta}", f"--out={folder}/one.json")
        volumes = row["volume"] or 0.0, alone.get("volume", 0.0)
        apart, gap = apart + seconds, max(gap, abs(volumes[0] - volumes[1]))
        print(f"{' '.join(options):<45}volume {volumes[0]:.4f} in the sweep, {volumes[1]:.4f} alone", flush=True)
    print(f"{len(swept['rows'])} settings at delta {delta}: the sweep {together:.1f} s, the commands {apart:.1f} s")
    return apart / together, gap


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two settings, to see that the benchmark runs")
    quick = parser.parse_args().quick
    with tempfile.TemporaryDirectory() as folder:
        ratio, gap = compare(QUICK if quick else GRID, Path(folder))
    print(f"The sweep is {ratio:.1f} times faster (at least {MIN_RATIO} for the whole grid).")
    print(f"The largest difference in volume is {gap:.2g} (at most {MAX_GAP}).")
    return int(gap > MAX_GAP or (ratio < MIN_RATIO and not quick))


if __name__ == "__main__":
    sys.exit(main())
