"""The paper's tables and its hyperparameter study, with each published value beside ours."""

import functools
from collections.abc import Iterator
from statistics import median

import jaxcert
from benchmarks.common import paper_samples, size_of, table

MOST_SAMPLES = 10**8
SEEDS = range(5)
BY_EPSILON = {0.5: 0.8579, 0.4: 0.7385, 0.3: 0.7144, 0.2: 0.7388, 0.1: 0.6911, 0.05: 0.6652, 0.01: 0.6452}
# example, degree, ε: the volumes of Robust-Set and of Data-Driven RBFs
ROBUST = {
    ("ex1", 4, 0.2): (0.0, 0.7388),
    ("ex1", 6, 0.2): (0.0, 0.7283),
    ("ex1", 8, 0.2): (0.4542, 0.7030),
    ("ex2", 4, 0.1): (0.0, 0.0),
    ("ex2", 6, 0.1): (0.0, 0.7270),
    ("ex2", 8, 0.1): (0.0, 0.7430),
    ("ex3", 4, 0.1): (0.0, 0.0),
    ("ex4", 4, 0.1): (0.0, 0.8571),
    ("ex5", 4, 0.1): (0.0, 0.5286),
    ("ex6", 4, 0.1): (0.8312, 0.8521),
    ("ex7", 4, 0.1): (0.7856, 0.8633),
    ("ex8", 4, 0.1): (0.0, 0.0),
    ("ex9", 2, 0.1): (0.0, 0.0),
    ("ex10", 2, 0.1): (0.0, 0.9692),
}
# example, degree, U, τ: J of Distribution-Known and of Data-Driven SBFs
STOCHASTIC = {
    ("ex1", 4, 8, 0.01): (0.5056, 0.5155),
    ("ex1", 6, 8, 0.01): (0.2920, 0.3019),
    ("ex1", 8, 8, 0.01): (0.1552, 0.1651),
    ("ex2", 6, 8, 0.02): (0.5077, 0.5277),
    ("ex3", 10, 30, 0.01): (0.4719, 0.4819),
    ("ex4", 10, 10, 0.01): (0.2044, 0.2144),
    ("ex5", 10, 10, 0.01): (0.3698, 0.3798),
    ("ex6", 10, 10, 0.01): (0.2251, 0.2351),
    ("ex7", 6, 10, 0.01): (0.3465, 0.3565),
    ("ex8", 6, 10, 0.01): (0.1442, 0.1542),
    ("ex9", 4, 15, 0.01): (0.3726, 0.3826),
    ("ex10", 4, 5, 0.01): (0.1274, 0.1374),
}
# The paper draws this study and prints only the value at degree 10, U = 30 and τ = 0.01.
STUDY = [("ex3", degree, 30, 0.01) for degree in (4, 6, 8, 10)]
STUDY += [("ex3", 10, bound, 0.01) for bound in (2, 5, 10, 50)] + [("ex3", 10, 2, tau) for tau in (0.02, 0.05, 0.1)]

example = functools.cache(jaxcert.example)


def scenario(name: str, degree: int, epsilon: float) -> list[object]:
    """The median volume of the seeds that certify, how many do, and the median time."""
    options = {"degree": degree, "epsilon": epsilon, "draw": paper_samples(example(name), degree, epsilon)}
    results = [jaxcert.certify(example(name), method="scenario", seed=seed, **options) for seed in SEEDS]
    volumes = [result.volume for result in results if result.certificate]
    failed = sum(result.status == "solver_failed" for result in results)
    count = f"{len(volumes)} of {len(SEEDS)}" + f" ({failed} solver_failed)" * bool(failed)
    return [options["draw"], median(volumes or [0.0]), count, f"{median(r.seconds['total'] for r in results):.1f}"]


def robust_rows() -> Iterator[list[object]]:
    for (name, degree, epsilon), (baseline, published) in ROBUST.items():
        ours = size_of(jaxcert.certify(example(name), method="robust-set", degree=degree))
        yield [f"{name}, {degree}, {epsilon}", baseline, ours, published, *scenario(name, degree, epsilon)]


@functools.cache
def stochastic_row(name: str, degree: int, bound: int, tau: float) -> list[object]:
    problem, shared = example(name), {"degree": degree, "coefficient_bound": bound}
    published = STOCHASTIC.get((name, degree, bound, tau), ("", ""))
    known, free = (
        size_of(jaxcert.certify(problem, method="known-distribution", **o)) for o in (shared, {"degree": degree})
    )
    needed = jaxcert.plan(problem, tau=tau, **shared).samples["rademacher"]
    count = min(needed, MOST_SAMPLES)
    supported = jaxcert.plan(problem, samples=count, **shared).tau["rademacher"]
    ours = size_of(jaxcert.certify(problem, method="rademacher", draw=count, **shared)) if supported < 1 else "refused"
    return [
        f"{name}, {degree}, {bound}, {tau}",
        published[0],
        known,
        free,
        published[1],
        ours,
        f"{needed:.1e}",
        supported,
    ]


def scenario_odds() -> Iterator[list[object]]:
    for name, degree in (("ex2", 6), ("ex4", 4), ("ex10", 2)):
        options = {"degree": degree, "epsilon": 0.1, "draw": paper_samples(example(name), degree, 0.1)}
        results = [jaxcert.certify(example(name), method="scenario", seed=seed, **options) for seed in range(40)]
        volumes = [result.volume for result in results if result.certificate]
        whole = [result.volume for result in results if result.certificate and not result.local]
        yield [f"{name}, {degree}", len(volumes), median(volumes or [0.0]), len(whole), median(whole or [0.0])]


if __name__ == "__main__":
    columns = ("Samples", "scenario", "Seeds certified", "Seconds")
    rows = ([str(epsilon), published, *scenario("ex1", 4, epsilon)] for epsilon, published in BY_EPSILON.items())
    table("ex1 at degree 4, by ε", ("ε", "Paper", *columns), rows)
    table("Robust barriers", ("Example, degree, ε", "Paper", "robust-set", "Paper", *columns), robust_rows())
    table(
        "scenario over 40 draws",
        ("Example, degree", "Draws certified", "Median volume", "With no domain", "Their median"),
        scenario_odds(),
    )
    header = (
        "Example, degree, U, τ",
        "Paper",
        "known-distribution",
        "With no U",
        "Paper",
        "rademacher",
        "M needed",
        "τ used",
    )
    table("Stochastic barriers", header, (stochastic_row(*case) for case in STOCHASTIC))
    table("Hyperparameters on ex3", header, (stochastic_row(*case) for case in STUDY))
