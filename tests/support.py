"""What several test files share. The mathematics here is written apart from the product's."""

import contextlib
import functools
import io
import json
from typing import NamedTuple

import numpy as np
import pytest

import jaxcert
from jaxcert._cli.app import run


@functools.cache
def certified(name, **options):
    """A certified result for a bundled example, computed once."""
    result = jaxcert.certify(jaxcert.example(name), **options)
    assert result.status == "certified", result.message
    return result


def barrier_of(result):
    """The reported barrier as a function of one array for each state, evaluated by Python itself."""
    code, names = compile(result.barrier, "barrier", "eval"), result.certificate.problem.states
    return lambda *states: eval(code, dict(zip(names, states, strict=True)))


def ex1_step(x, y, d):
    return x + 0.1 * (y + x * d), y + 0.1 * (-x + x**3 / 3 - y)


def ex1_noise(count, seed=0):
    return 1.2 * np.random.default_rng(seed).beta(20, 20, count) - 0.6


def disc(count, seed=0):
    random = np.random.default_rng(seed)
    radius, angle = np.sqrt(random.random(count)), 2 * np.pi * random.random(count)
    return radius * np.cos(angle), radius * np.sin(angle)


def line(update, spread=0.1, **keywords):
    """A plant with one state in [-1, 1] and uniform noise."""
    law = {"name": "uniform", "loc": -spread, "scale": 2 * spread}
    return jaxcert.Problem(
        {"x": update}, {"d": {"support": [-spread, spread], "distribution": law}}, "abs(x) <= 1", **keywords
    )


def data_of(certificate, folder):
    certificate.save(folder / "saved.json")
    return json.loads((folder / "saved.json").read_text())


def verdict_on(data, folder, samples=None):
    (folder / "edited.json").write_text(json.dumps(data))
    return jaxcert.check(folder / "edited.json", samples)


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def cli(*arguments):
    """Run the command line in this process."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), pytest.raises(SystemExit) as stop:
        run([str(each) for each in arguments])
    return Run(stop.value.code, out.getvalue(), err.getvalue())
