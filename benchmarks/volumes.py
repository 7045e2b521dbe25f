"""Certified volumes of `tolerance` with the paper's sample counts, with the JAX search and without it."""

from collections.abc import Iterator
from statistics import median

import jaxcert
from benchmarks.common import SHARED, paper_samples, table

SEEDS = range(5)
PUBLISHED = {
    ("ex1", 4, 0.1): 0.6911,
    ("ex1", 4, 0.01): 0.6452,
    ("ex1", 8, 0.2): 0.7030,
    ("ex2", 4, 0.1): 0.0,
    ("ex2", 6, 0.1): 0.7270,
    ("ex4", 4, 0.1): 0.8571,
    ("ex5", 4, 0.1): 0.5286,
    ("ex6", 4, 0.1): 0.8521,
    ("ex7", 4, 0.1): 0.8633,
    ("ex10", 2, 0.1): 0.9692,
}


def medians(problem: jaxcert.Problem, samples: object = None, **options: float) -> Iterator[object]:
    """The median volume and time over the seeds, with the search and then without it."""
    for search in (True, False):
        results = [jaxcert.certify(problem, samples, seed=seed, search=search, **options) for seed in SEEDS]
        yield median(result.volume or 0.0 for result in results)
        yield f"{median(result.seconds['total'] for result in results):.2f}"


def rows() -> Iterator[list[object]]:
    for (name, degree, epsilon), published in PUBLISHED.items():
        problem = jaxcert.example(name)
        count = paper_samples(problem, degree, epsilon)
        yield [
            f"{name}, {degree}, {epsilon}",
            count,
            published,
            *medians(problem, degree=degree, epsilon=epsilon, draw=count),
        ]
    for name in ("pendulum", "switched", "obstacle"):
        yield [f"{name}, 4, 0.01", 10000, "", *medians(jaxcert.example(name), degree=4)]
    if SHARED.is_dir():
        robot = jaxcert.load_problem(SHARED / "problems" / "balancing_robot.toml")
        samples = jaxcert.load_samples(SHARED / "data" / "mpu6050_static_a.csv", robot)
        yield ["balancing robot, 4, 0.0005", len(samples), "", *medians(robot, samples)]


if __name__ == "__main__":
    header = ("Example, degree, ε", "Samples", "Paper", "Volume", "Seconds", "Volume, no search", "Seconds, no search")
    table("Median over five seeds", header, rows())
