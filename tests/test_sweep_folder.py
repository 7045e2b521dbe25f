"""Saving a sweep, and resuming it."""

import hashlib
import json
import shutil

import numpy as np
import pytest

import jaxcert
from jaxcert._sweep import work

TOML = """name = "line"
[dynamics]
x = "x/2 + d/2"
[disturbances.d]
[sets]
safe = ["x^2 <= 1"]
"""
LINE = jaxcert.Problem({"x": "x/2 + d/2"}, ["d"], ["x^2 <= 1"], name="line")
LOG = np.random.default_rng(0).uniform(-0.5, 0.5, (3000, 1))
SWEEP = {"problem": LINE, "samples": LOG, "over": {"epsilon": [0.1, 0.01]}, "degree": 4}


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep") / "new" / "folder"
    jaxcert.sweep(**SWEEP, out=folder)
    return folder


@pytest.fixture
def saved(original, tmp_path):
    return shutil.copytree(original, tmp_path / "copy")


def test_an_interrupted_sweep_resumes_to_the_same_table(original, tmp_path):
    def interrupt(text):
        if text.startswith("Finished 1 "):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        jaxcert.sweep(**SWEEP, out=tmp_path, progress=interrupt)
    assert jaxcert.check(tmp_path / "certificates" / "0001.cert.json", LOG)
    assert jaxcert.sweep(**SWEEP, out=tmp_path, time_limit=99).to_dict()["resumed"] == 1
    for name in ("table.csv", "best.cert.json", "manifest.json"):
        assert (tmp_path / name).read_bytes() == (original / name).read_bytes()


def test_a_finished_sweep_computes_nothing_again(saved, monkeypatch):
    monkeypatch.delattr(work, "run")
    before = contents(saved)
    assert jaxcert.sweep(**SWEEP, out=saved, delta="1e-3").to_dict()["resumed"] == 2
    assert contents(saved) == before


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"problem": jaxcert.Problem({"x": "x/2 + d"}, ["d"], ["x^2 <= 1"], name="line")}, "another problem"),
        ({"samples": LOG[::-1]}, "other samples"),
        ({"over": {"epsilon": [0.1, 0.01, 0.05]}}, "another grid"),
        ({"degree": 6}, "other options"),
        ({"delta": 0.01}, "another delta"),
    ],
)
def test_a_changed_sweep_is_refused_and_the_folder_kept(saved, change, words):
    before = contents(saved)
    with pytest.raises(jaxcert.InputError, match=words):
        jaxcert.sweep(**SWEEP | change, out=saved)
    assert contents(saved) == before


def forge(folder, content):
    """Replace the second certificate, and make its record agree."""
    (folder / "certificates" / "0002.cert.json").write_bytes(content)
    record = folder / "settings" / "0002.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"sha256": hashlib.sha256(content).hexdigest()}))


def wrong_barrier(folder):
    data = json.loads((folder / "certificates" / "0002.cert.json").read_text())
    forge(folder, json.dumps(data | {"barrier": "2 - x**2"}).encode())


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (wrong_barrier, "checker rejected"),
        (lambda folder: forge(folder, (folder / "certificates" / "0001.cert.json").read_bytes()), "another setting"),
        (lambda folder: (folder / "certificates" / "0002.cert.json").write_text("{"), "has changed"),
        (lambda folder: (folder / "certificates" / "0002.cert.json").unlink(), "Cannot read"),
        (lambda folder: (folder / "settings" / "0002.json").write_text("[]"), "damaged"),
    ],
)
def test_a_saved_setting_that_cannot_be_trusted_is_computed_again(original, saved, damage, words):
    damage(saved)
    found = jaxcert.sweep(**SWEEP, out=saved)
    assert found.to_dict()["resumed"] == 1
    assert words in found.warnings[0]
    assert (saved / "table.csv").read_bytes() == (original / "table.csv").read_bytes()
    assert jaxcert.check(saved / "certificates" / "0002.cert.json")


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("table.csv", "mine", "not empty"),
        ("manifest.json", '{"format": 1}', "not empty"),
        ("manifest.json", '{"format": 2, "kind": "jaxcert sweep"}', "later jaxcert"),
    ],
)
def test_another_folder_is_never_overwritten(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(jaxcert.InputError, match=words):
        jaxcert.sweep(**SWEEP, out=tmp_path)
    with pytest.raises(jaxcert.InputError, match="Cannot use"):
        jaxcert.sweep(**SWEEP, out=tmp_path / name)
    assert list(contents(tmp_path).values()) == [text.encode()]


def test_a_folder_with_nothing_finished_takes_a_corrected_sweep(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(work, "run")
        assert jaxcert.sweep(**SWEEP | {"degree": 2}, out=tmp_path).to_dict()["status"] == "solver_failed"
    assert jaxcert.sweep(**SWEEP, out=tmp_path).best


def test_a_folder_of_format_one_opens(tmp_path):
    """These files are written out here, and must never be changed to suit a later release."""
    manifest = {
        "format": 1,
        "kind": "jaxcert sweep",
        "problem": TOML,
        "samples": {"count": 3000, "digest": "sha256:" + hashlib.sha256(LOG.astype("<f8").tobytes()).hexdigest()},
        "over": [["epsilon", ["0.1", "0.01"]]],
        "options": {"degree": 4},
        "delta": {"total": "0.001", "events": 2, "each": "0.0005"},
    }
    record = {"setting": {"epsilon": "0.1"}, "status": "not_found", "reason": "As saved."}
    record |= {"measured": {"solver": "qics"}, "warnings": [], "seconds": {"total": 1.5}}
    (tmp_path / "settings").mkdir()
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    (tmp_path / "settings" / "0001.json").write_text(json.dumps(record))
    (tmp_path / "line.toml").write_text(TOML)
    found = jaxcert.sweep(**SWEEP | {"problem": jaxcert.load_problem(tmp_path / "line.toml")}, out=tmp_path)
    assert list(found.to_frame().reason) == ["As saved.", ""]
