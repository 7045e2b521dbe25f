"""How the time and the peak memory of a whole process grow with the samples, the degree and the states."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import lorenz, process, table

HEADER = ("Problem", "Method", "Degree", "Samples", "Status", "Volume or J", "Seconds", "MiB")


def row(label: str, problem: str, method: str, degree: int, draw: int) -> list[object]:
    options = (
        "--method",
        method,
        "--degree",
        str(degree),
        "--draw",
        str(draw),
        *["--epsilon", "0.1"] * (method == "tolerance"),
    )
    found = process("-m", "jaxcert", "certify", problem, *options, "--time-limit", "150", "--json")
    fields = json.loads(found.output)
    size = fields.get("volume", fields.get("objective", ""))
    return [
        label,
        method,
        degree,
        f"{draw:,}",
        fields.get("status", "refused"),
        size,
        f"{found.seconds:.1f}",
        f"{found.peak_mib:.0f}",
    ]


def rows() -> Iterator[list[object]]:
    for draw in (10**3, 10**6, 10**8):
        yield row("ex1", "ex1", "tolerance", 4, draw)
    for degree in (8, 12, 14):
        yield row("ex1", "ex1", "tolerance", degree, 10**4)
        yield row("ex1", "ex1", "moments", degree, 10**4)
    with tempfile.TemporaryDirectory() as folder:
        for states, degree in ((6, 2), (12, 2), (20, 2), (32, 2), (6, 4), (8, 4), (12, 4)):
            path = Path(folder, "lorenz.toml")
            path.write_text(lorenz(states).to_toml())
            yield row(f"Lorenz-96, {states} states", str(path), "tolerance", degree, 10**4)


if __name__ == "__main__":
    table("Whole processes", HEADER, rows())
