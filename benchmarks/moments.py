"""The objective of `moments` beside that of `known-distribution`, and long horizons."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import jaxcert
from benchmarks.common import SHARED, size_of, table
from benchmarks.paper import STOCHASTIC


def rows() -> Iterator[list[object]]:
    for (name, degree, _, _), (_, published) in STOCHASTIC.items():
        problem = jaxcert.example(name)
        known = size_of(jaxcert.certify(problem, method="known-distribution", degree=degree))
        found = (size_of(jaxcert.certify(problem, method="moments", degree=degree, draw=m)) for m in (10**5, 10**4))
        yield [f"{name}, {degree}", published, known, *found]


def horizons() -> Iterator[list[object]]:
    for name, degree, horizon in (("ex1", 8, 100), ("switched", 8, 10), ("pendulum", 8, 10), ("obstacle", 8, 10)):
        result = jaxcert.certify(jaxcert.example(name), method="moments", degree=degree, horizon=horizon, draw=10**4)
        yield [f"{name}, {degree}", horizon, size_of(result), f"{result.lambda_:.2e}"]


def robot() -> Iterator[list[object]]:
    text = (SHARED / "problems" / "balancing_robot.toml").read_text()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "robot.toml")
        path.write_text(text.replace("[sets]", '[sets]\ninitial = ["abs(theta) <= 0.002", "abs(omega) <= 0.02"]'))
        problem = jaxcert.load_problem(path)
    samples = jaxcert.load_samples(SHARED / "data" / "mpu6050_static_a.csv", problem)
    least = jaxcert.plan(problem, samples=len(samples)).epsilon["tolerance"]
    settings = [("tolerance", 4, {}), ("tolerance", 4, {"epsilon": least}), ("moments", 4, {}), ("moments", 8, {})]
    for method, degree, options in settings:
        result = jaxcert.certify(problem, samples, method=method, degree=degree, **options)
        yield [method, degree, f"{result.epsilon:.3g}" if result.epsilon else "", result.initial_probability]


if __name__ == "__main__":
    header = ("Example, degree", "Paper", "known-distribution", "moments, 100,000", "moments, 10,000")
    table("J at horizon 1", header, rows())
    table("moments from 10,000 samples", ("Example, degree", "Horizon", "Objective", "λ"), horizons())
    if SHARED.is_dir():
        table("The balancing robot over 100 steps", ("Method", "Degree", "ε", "Initial probability"), robot())
