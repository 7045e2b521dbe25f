import errno
import json
import os
import pty
import subprocess
import sys

import numpy as np
import pytest
from support import cli, ex1_noise

import jaxcert
from benchmarks.common import lorenz

COMMON = {
    "status",
    "method",
    "degree",
    "samples",
    "delta",
    "horizon",
    "uniform",
    "assumptions",
    "warnings",
    "seconds",
    "barrier",
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cli")
    np.savetxt(folder / "log.csv", ex1_noise(2000), header="d", comments="")
    run = cli(
        "certify", "ex1", "--samples", folder / "log.csv", "--horizon", 5, "--out", folder / "cert.json", "--json"
    )
    assert run.status == 0
    return folder / "log.csv", folder / "cert.json", run.json


def test_certify_has_the_agreed_fields(files):
    fields = files[2]
    assert set(fields) >= COMMON | {"epsilon", "gamma", "probability", "volume", "box"}
    assert (fields["status"], fields["samples"], fields["probability"]) == ("certified", 2000, pytest.approx(0.99**5))
    assert set(json.loads(files[1].read_text())) == {"format", "problem", "claim", "evidence", "barrier", "proof"}
    assert set(cli("certify", "ex1", "--method", "moments", "--json").json) >= COMMON | {"lambda", "objective"}


def test_the_result_reads_as_a_sentence_with_its_assumptions(files):
    out = cli("certify", "ex1", "--samples", files[0], "--horizon", 5).out
    assert "With 99.9% confidence" in out
    assert "for the next 5 steps with probability at least 95.09%" in out
    assert "Assumptions:" in out


def test_check_and_bound(files, tmp_path):
    log, certificate, _ = files
    assert cli("check", certificate, "--samples", log, "--json")[:2] == (0, '{"valid": true}\n')
    assert cli("bound", certificate, "--state", "x=0.1, y=0", "--horizon", 2, "--json").json == {
        "probability": pytest.approx(0.99**2)
    }
    assert cli("bound", certificate, "--state", "x=2,y=0", "--json").json == {"probability": 0}
    for name, text in (("false", '"epsilon": "0.0001"'), ("malformed", '"epsilon": []')):
        (forged := tmp_path / name).write_text(certificate.read_text().replace('"epsilon": "0.01"', text))
        run = cli("check", forged, "--json")
        assert (run.status, run.json["valid"], bool(run.json["reason"])) == (1, False, True)
        assert cli("bound", forged, "--state", "x=0,y=0")[:2] == (1, "")


def test_plan_inspect_simulate_and_examples(files, tmp_path):
    assert cli("plan", "ex1", "--epsilon", 0.1, "--json").json["samples"]["vc"] == 4909
    assert cli("inspect", files[0], "--json").json["columns"]["d"]["mean"] == pytest.approx(ex1_noise(2000).mean())
    found = cli("simulate", files[1], "--draw", 10_000, "--json").json
    assert (found["fits"], found["observed"] >= found["certified"]) == (True, True)
    assert [row.split()[0] for row in cli("examples").out.splitlines()][:10] == [f"ex{n}" for n in range(1, 11)]
    (tmp_path / "mine.toml").write_text(cli("examples", "ex2").out)
    assert jaxcert.load_problem(tmp_path / "mine.toml") == jaxcert.example("ex2")


def test_the_buoy_is_refused_as_dependent_and_its_missing_code_is_named(shared, tmp_path):
    buoy = shared / "data" / "ndbc_46002c2016.txt"
    problem = jaxcert.Problem({"x": "x/2 + d/100"}, {"d": {"column": "WSPD"}}, "abs(x) <= 1")
    (tmp_path / "wind.toml").write_text(problem.to_toml())
    run = cli("certify", tmp_path / "wind.toml", "--samples", buoy)
    assert (run.status, "--assume-iid" in run.err) == (2, True)
    run = cli("inspect", buoy, "--column", "GST")
    assert (run.status, "99.0" in run.err, "--missing" in run.err) == (2, True, True)
    found = cli("inspect", buoy, "--column", "GST", "--missing", "99.0", "--json").json
    assert found["columns"]["GST"]["mean"] == pytest.approx(10.21, abs=0.005)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("certify ex11", "Did you mean"),
        ("certify absent.toml", "Cannot read"),
        ("certify ex1 --degree 3", "even"),
        ("certify ex1 --epsilon 1", "between 0 and 1"),
        ("certify ex1 --epsilon nan", "finite"),
        ("certify ex1 --epsilon 0.1 --probability 0.9", "not both"),
        ("certify ex1 --method moment", "Did you mean 'moments'"),
        ("certify ex1 --draw 10", "Too few"),
        ("certify ex1 --samples {log} --draw 1000", "not both"),
        ("certify ex1 --samples {log} --out {log}", "would replace"),
        ("certify ex1 --out absent/cert.json", "does not exist"),
        ("certify ex1 --missing 99", "--samples"),
        ("check {log}", "not valid JSON"),
        ("bound {certificate} --state x=0", "lacks a value for y"),
        ("bound {certificate} --state 0,0", "Expected each state once"),
        ("bound {certificate} --state x=0,y=0 --horizon 0", "horizon"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(files, arguments, cause):
    run = cli(*arguments.format(log=files[0], certificate=files[1]).split())
    assert (run.status, run.out) == (2, "")
    assert cause in run.err


def test_not_found_exits_with_1_and_leaves_an_earlier_file(tmp_path):
    (out := tmp_path / "cert.json").write_text("earlier")
    run = cli("certify", "ex3", "--epsilon", 0.1, "--degree", 2, "--out", out, "--json")
    assert (run.status, run.json["status"], out.read_text()) == (1, "not_found", "earlier")


@pytest.mark.parametrize(
    ("failure", "status"), [(OSError(errno.ENOSPC, "No space left on device"), 2), (KeyboardInterrupt(), 130)]
)
def test_a_full_disk_or_ctrl_c_leaves_an_earlier_file_whole(tmp_path, monkeypatch, failure, status):
    def fsync(descriptor):
        raise failure

    (out := tmp_path / "cert.json").write_text("earlier")
    monkeypatch.setattr(os, "fsync", fsync)
    assert cli("certify", "ex1", "--out", out).status == status
    assert (out.read_text(), list(tmp_path.iterdir())) == ("earlier", [out])


def test_names_stay_text_on_the_terminal(tmp_path):
    problem = jaxcert.Problem({"x": "x/2 + d"}, {"d": {"support": [0, 0.1]}}, "abs(x) <= 1", name="[red]\x1b[2J[/bold]")
    (tmp_path / "plant.toml").write_text(problem.to_toml())
    out = cli("certify", tmp_path / "plant.toml", "--method", "robust-set").out
    assert "[red]\\x1b[2J[/bold]" in out


LIGHT = """
import sys
from jaxcert._cli.app import run
try:
    run(sys.argv[1:])
except SystemExit as stop:
    print("\\n", stop.code, sorted({"jax", "cvxpy", "optax", "qics"} & set(sys.modules)))
"""


@pytest.mark.parametrize(
    "arguments",
    [
        "--help",
        "check {certificate} --samples {log}",
        "bound {certificate} --state x=0,y=0",
        "plan ex1 --epsilon 0.1",
        "inspect {log}",
    ],
)
def test_light_commands_load_neither_jax_nor_cvxpy(files, arguments):
    command = [sys.executable, "-c", LIGHT, *arguments.format(log=files[0], certificate=files[1]).split()]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.endswith(" 0 []\n")


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
@pytest.mark.parametrize(
    ("text", "cause"),
    [(lorenz(12).to_toml(), "Reduce the degree"), (lorenz(4).to_toml().replace("0.01", "9^9^9^9"), "smaller exponent")],
    ids=["12 states", "tower"],
)
def test_what_is_too_large_is_refused_under_a_2_gb_cap(tmp_path, text, cause):
    (tmp_path / "big.toml").write_text(text)
    capped = "import resource; resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))" + LIGHT
    command = [sys.executable, "-c", capped, "certify", tmp_path / "big.toml", "--degree", "12", "--draw", "1000"]
    found = subprocess.run(command, capture_output=True, text=True, check=True)
    assert (found.stdout.strip(), cause in found.stderr) == ("2 []", True)


def test_progress_shows_on_a_terminal_and_stays_off_standard_output():
    terminal, line = pty.openpty()
    command = [sys.executable, "-m", "jaxcert", "certify", "ex1", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=line, env=os.environ | {"TERM": "xterm"}) as child:
        os.close(line)
        shown = b""
        with pytest.raises(OSError):  # Reading ends with an error once the child has closed the terminal.
            while chunk := os.read(terminal, 4096):
                shown += chunk
            raise OSError
        assert json.loads(child.stdout.read())["status"] == "certified"
    os.close(terminal)
    assert b"Searching for a barrier" in shown
