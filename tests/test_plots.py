import json
import subprocess
import sys
from fractions import Fraction

import matplotlib.image
import numpy as np
import pytest
import sympy
from matplotlib.figure import Figure

import jaxcert
from jaxcert._cli.app import run
from jaxcert._display import card
from jaxcert._plots.figures import literal, save_figure

NOISE = {"support": [-0.1, 0.1], "distribution": {"name": "uniform", "loc": -0.1, "scale": 0.2}}
LOG = np.random.default_rng(0).uniform(-0.1, 0.1, (2000, 2))


def certified(problem, samples=None, **options):
    result = jaxcert.certify(problem, samples, **options)
    assert result.certificate is not None, result.message
    return result.certificate


@pytest.fixture(scope="module")
def problem():
    """Off centre and in unequal units, so that a picture in scaled units or with swapped axes fails."""
    return jaxcert.Problem(
        {"p": "10 + 0.8*(p - 10) + 2*v + a", "v": "0.5*v + 0.1*b"},
        {"a": NOISE, "b": NOISE},
        ["(p - 10)^2/4 + v^2/0.25 <= 1"],
        initial=["9.8 <= p <= 10.4", "abs(v) <= 0.05"],
        unsafe=[["(p - 8.6)^2 + 16*(v - 0.25)^2 <= 0.04"]],
        name="cart",
    )


@pytest.fixture(scope="module")
def robust(problem):
    return certified(problem, LOG, degree=4, epsilon=0.1, horizon=2)


@pytest.fixture(scope="module")
def stochastic(problem):
    return certified(problem, method="known-distribution", degree=4)


@pytest.fixture(scope="module")
def line():
    """x+ = 1.5 x^2: a state with 1.5 x^2 > 1 leaves at once, so no bound can be positive there."""
    problem = jaxcert.Problem({"_x": "1.5*_x^2 + 0*d"}, {"d": NOISE}, ["abs(_x) <= 1"], name=r"$\broken{$")
    return certified(problem, method="known-distribution", degree=6)


@pytest.fixture(scope="module")
def ball():
    dynamics = {"x": "x/2 + d", "y": "y/2", "z": "1 + (z - 1)/2"}
    problem = jaxcert.Problem(dynamics, {"d": NOISE}, ["x^2 + y^2 + (z - 1)^2 <= 1"])
    return certified(problem, draw=2000, degree=2)


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture
def saved(robust, tmp_path):
    robust.save(path := tmp_path / "cart.json")
    return path


def patch(ax, label):
    (found,) = (each for each in ax.patches if (each.get_label() or "").startswith(label))
    return found


def vertices(ax, label):
    return patch(ax, label).get_path().vertices


def area(shape):
    rings = (ring.T for ring in shape.get_path().to_polygons())
    return abs(sum(x[:-1] @ y[1:] - x[1:] @ y[:-1] for x, y in rings)) / 2


def legend(ax):
    return [each.get_text() for each in ax.get_legend().get_texts()]


def runs(ax):
    return [each.get_xydata() for each in ax.lines if each.get_gid() == "run"]


def barrier(certificate):
    return sympy.lambdify(sympy.symbols(certificate.problem.states), sympy.sympify(certificate.barrier))


def safe_cart_states(count):
    p, v = np.random.default_rng(1).uniform([8, -0.5], [12, 0.5], (count, 2)).T
    safe = ((p - 10) ** 2 / 4 + 4 * v**2 <= 1) & ((p - 8.6) ** 2 + 16 * (v - 0.25) ** 2 > 0.04)
    return p[safe], v[safe]


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        run(["plot", *map(str, arguments)])
    return stop.value.code, *capsys.readouterr()


def test_sets_have_their_true_shapes_in_the_users_units(robust, ax):
    assert jaxcert.plot(robust, ax=ax) is ax
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("p", "v")
    p, v = vertices(ax, "Safe set").T
    np.testing.assert_allclose((p - 10) ** 2 / 4 + 4 * v**2, 1, atol=1e-6)
    assert area(patch(ax, "Safe set")) == pytest.approx(np.pi, rel=1e-4)
    assert area(patch(ax, "Obstacle")) == pytest.approx(np.pi * 0.2 * 0.05, rel=1e-2)
    assert area(patch(ax, "Initial set")) == pytest.approx(0.06, rel=1e-2)


def test_certified_set_is_where_the_barrier_is_positive(robust, ax):
    jaxcert.plot(robust, ax=ax)
    h, (p, v) = barrier(robust), safe_cart_states(100_000)
    assert (h(*vertices(ax, "Certified").T) > 0).all()
    assert area(patch(ax, "Certified")) == pytest.approx(4 * (h(p, v) > 0).sum() / 100_000, rel=0.01)
    assert "Certified: safe for 2 steps, P ≥ 81%" in legend(ax)
    assert "99.9% confidence" in ax.get_title()


@pytest.mark.parametrize("horizon", [1, 5])
def test_contours_follow_the_stochastic_bound(stochastic, ax, tmp_path, horizon):
    stochastic.save(tmp_path / "c.json")
    rate = float(Fraction(json.loads((tmp_path / "c.json").read_text())["claim"]["lambda"]))
    jaxcert.plot(stochastic, ax=ax, horizon=horizon)
    (band,) = (each for each in ax.patches if each.get_gid() == "P>0.4")
    h, (p, v) = barrier(stochastic), safe_cart_states(100_000)
    np.testing.assert_allclose(1 - horizon * rate - h(*band.get_path().vertices.T), 0.4, atol=1e-5)
    assert area(band) == pytest.approx(4 * (1 - horizon * rate - h(p, v) > 0.4).sum() / 100_000, rel=0.02)


def test_legend_says_when_nothing_is_certified(stochastic, ax):
    jaxcert.plot(stochastic, ax=ax, horizon=10**12)
    assert "empty" in patch(ax, "Certified").get_label()


def test_overlay_names_each_certificate(robust, stochastic, saved, ax):
    jaxcert.plot([robust, saved, stochastic], ax=ax)
    assert [text.split(":")[0] for text in legend(ax)[3:]] == [
        *("tolerance, degree 4 (1)", "tolerance, degree 4 (2)"),
        *["known-distribution, degree 4"] * 2,
    ]
    jaxcert.plot({"_old": robust, "new": robust}, ax=(other := Figure().add_subplot()))
    assert [text.split(":")[0].strip() for text in legend(other)[3:]] == ["_old", "new"]


@pytest.mark.parametrize(
    "options",
    [
        {"method": "rademacher", "degree": 2, "coefficient_bound": 2, "draw": 10**5},
        {"method": "vc", "epsilon": 0.5, "draw": 800},
    ],
)
def test_a_pointwise_claim_says_so_under_any_name(ax, options):
    jaxcert.plot({"mine": certified(jaxcert.example("ex1"), **options)}, ax=ax)
    assert legend(ax)[1].startswith("mine: safe for 1 step (pointwise)")


def test_one_state_is_a_curve_that_claims_no_doomed_state(line, ax):
    jaxcert.plot(line, ax=ax)
    x, probability = ax.lines[0].get_data()
    assert probability.max() > 0.5
    assert not probability[1.5 * x**2 > 1].any()
    assert vertices(ax, "Safe set")[:, 0].max() == pytest.approx(1)
    ax.figure.draw_without_rendering()  # The name would be a broken formula.


def test_slices_of_a_ball_are_the_right_discs(ball, ax):
    jaxcert.plot(ball, ax=ax)
    assert "slice at z = 1" in ax.get_title()
    assert area(patch(ax, "Safe set")) == pytest.approx(np.pi, rel=1e-3)
    other = jaxcert.plot(ball, ax=Figure().add_subplot(), view=("z", "x"), at={"y": 0.6})
    z, x = vertices(other, "Safe set").T
    np.testing.assert_allclose(np.hypot(z - 1, x), 0.8, atol=1e-6)
    assert (other.get_xlabel(), other.get_title().split("; ")[1]) == ("z", "slice at y = 0.6")


def test_holding_one_of_two_states_gives_a_line(robust, ax):
    jaxcert.plot(robust, ax=ax, at={"p": 11})
    assert ax.get_xlabel() == "v"
    assert "Initial set (not in this slice)" in legend(ax)
    assert ax.lines[0].get_ydata().max() == pytest.approx(0.81)


def test_sets_smaller_than_the_grid_are_drawn(ax):
    sets = {"initial": ["0.1 <= x <= 0.1", "0 <= y <= 0"], "unsafe": [["abs(x - 0.9003) <= 1e-5", "abs(y) <= 1e-5"]]}
    problem = jaxcert.Problem({"x": "x/2 + d", "y": "y/2"}, {"d": NOISE}, ["x^2 + y^2 <= 1"], **sets)
    jaxcert.plot(certified(problem, method="robust-set", degree=2), ax=ax)
    np.testing.assert_allclose(vertices(ax, "Obstacle").mean(axis=0), [0.9003, 0], atol=2e-5)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[0.1, 0]], atol=1e-6)


def test_runs_follow_the_dynamics_with_whole_rows_of_the_samples(robust, ax):
    jaxcert.plot(robust, ax=ax, starts=[{"v": 0.1, "p": 9.5}] * 2, samples=LOG, steps=30)
    first, second = runs(ax)
    assert first.shape == (31, 2) and tuple(first[0]) == (9.5, 0.1) and not np.allclose(first, second)
    (p, v), (p_next, v_next) = first[:-1].T, first[1:].T
    used = np.stack([p_next - 10 - 0.8 * (p - 10) - 2 * v, (v_next - 0.5 * v) / 0.1], axis=1)
    assert abs(used[:, None] - LOG).max(axis=2).min(axis=1).max() < 1e-12


def test_seed_fixes_the_runs(robust):
    drawn = [runs(jaxcert.plot(robust, ax=Figure().add_subplot(), starts=[10, 0], seed=s))[0] for s in (1, 1, 2)]
    assert np.array_equal(drawn[0], drawn[1]) and not np.array_equal(drawn[0], drawn[2])


def test_a_run_ends_at_its_first_unsafe_state(line, ax):
    jaxcert.plot(line, ax=ax, starts=[0, 0.8], steps=10)
    stayed, left = runs(ax)
    assert len(stayed) == 11
    np.testing.assert_allclose(left[:, 0], [0.8, 0.96, 1.3824])
    assert legend(ax)[-2:] == ["1 run of 10 steps: stayed in the safe set", "1 run of 10 steps: left the safe set"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"view": ("x", "zz")}, "Did you mean 'z'"),
        ({"view": ("x", "x")}, "two different"),
        ({"view": ("x", "y", "z")}, "two different"),
        ({"view": ("x", "y"), "at": {"y": 0}}, "cannot be both"),
        ({"at": {"w": 0}}, "Unknown state"),
        ({"at": {"z": 5}}, "misses the safe set"),
        ({"at": {"z": float("nan")}}, "finite"),
        ({"at": {"z": [0, 1]}}, "one number"),
        ({"at": 0.5}, "must map"),
        ({"horizon": 0}, "horizon"),
        ({"starts": [0, 0]}, "last axis"),
        ({"starts": [0, 0, float("inf")]}, "finite"),
        ({"starts": [0, 0, 1], "steps": 0}, "steps"),
        ({"starts": [0, 0, 1], "seed": -1}, "seed"),
        ({"starts": np.zeros((1001, 3))}, "at most"),
        ({"steps": 5}, "no start state"),
    ],
)
def test_bad_options_are_named_before_anything_is_drawn(ball, ax, options, cause):
    with pytest.raises(jaxcert.InputError, match=cause):
        jaxcert.plot(ball, ax=ax, **options)
    assert not ax.has_data()


def test_what_cannot_be_drawn_is_refused(robust, ball, ax):
    for given, cause in [(None, "Expected a Certificate"), ([], "no certificate"), ([robust, ball], "states differ")]:
        with pytest.raises(jaxcert.InputError, match=cause):
            jaxcert.plot(given, ax=ax)
    with pytest.raises(jaxcert.InputError, match="one matplotlib Axes"):
        jaxcert.plot(robust, ax=Figure().subplots(1, 2))


def test_samples_are_split_by_their_box(problem, robust, ax):
    box = jaxcert.certify(problem, LOG, degree=2, epsilon=0.1).box
    low, high = np.array([box["a"], box["b"]]).T
    new = np.concatenate([LOG, [[0.5, 0]]])  # One lies outside the support.
    outside = ((new < low) | (new > high)).any(axis=1)
    jaxcert.plot_samples(robust, new, ax=ax, view=("b", "a"))
    np.testing.assert_array_equal(ax.collections[0].get_offsets(), new[~outside, ::-1])
    np.testing.assert_array_equal(ax.collections[1].get_offsets(), new[outside, ::-1])
    np.testing.assert_allclose(patch(ax, "The certificate's box").get_bbox().get_points(), [low[::-1], high[::-1]])


def test_one_disturbance_is_a_histogram_of_every_sample(ball, ax):
    jaxcert.plot_samples(ball, ax=ax)
    inside, outside = (sum(bar.get_height() for bar in bars) for bars in ax.containers)
    assert inside + outside == 2000 and 0 < outside < 20
    assert "2,000 drawn samples" in ax.get_title()


@pytest.mark.parametrize(("value", "counts"), [(0.0, [3, 0]), (7.0, [0, 3])])
def test_a_histogram_of_equal_samples_on_one_side_of_the_box(ball, ax, value, counts):
    jaxcert.plot_samples(ball, [value] * 3, ax=ax)
    assert [sum(bar.get_height() for bar in bars) for bars in ax.containers] == counts


def test_a_method_with_no_box_shows_the_support_alone(stochastic, ax):
    assert legend(jaxcert.plot_samples(stochastic, ax=ax)) == ["Samples", "Declared support"]


def test_command_writes_pictures(saved, tmp_path, capsys):
    out = tmp_path / "cart.png"
    status, text, _ = command(capsys, saved, "--out", out, "--start", "p=10,v=0", "--steps", 5, "--json")
    assert (status, json.loads(text)["out"]) == (0, str(out))
    assert matplotlib.image.imread(out).std() > 0.05
    np.savetxt(log := tmp_path / "log.csv", LOG, delimiter=",", header="a,b", comments="")
    assert command(capsys, saved, "--box", "--samples", log, "--out", tmp_path / "box.svg")[0] == 0
    assert "cart: 2,000 samples" in (tmp_path / "box.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--out", "cart.txt"], "must end in"),
        (["--out", "absent/cart.png"], "does not exist"),
        (["--out", "cart.json"], "would replace"),
        (["--out", "cart.png", "--at", "v"], "--at: Expected"),
        (["--out", "cart.png", "--label", "a", "--label", "b"], "--label"),
        (["--out", "cart.png", "--box", "--horizon", "2"], "--horizon applies"),
    ],
)
def test_command_refuses_bad_input(saved, capsys, monkeypatch, arguments, cause):
    monkeypatch.chdir(saved.parent)
    status, _, errors = command(capsys, saved, *arguments)
    assert status == 2 and cause in errors
    assert list(saved.parent.iterdir()) == [saved]


def test_an_invalid_certificate_is_never_drawn(saved, ax, capsys):
    data = json.loads(saved.read_text())
    data["problem"]["dynamics"]["v"] = "2*v + 0.1*b"
    saved.write_text(json.dumps(data))
    for draw in (jaxcert.plot, jaxcert.plot_samples):
        with pytest.raises(jaxcert.InputError, match="not valid"):
            draw(saved, ax=ax)
    assert command(capsys, saved, "--out", saved.with_suffix(".png"))[0] == 1
    assert not ax.has_data() and not saved.with_suffix(".png").exists()


def test_plotting_loads_neither_jax_nor_cvxpy(saved):
    code = (
        "import sys, jaxcert; jaxcert.plot(sys.argv[1], starts=[10, 0]); jaxcert.plot_samples(sys.argv[1]);"
        "assert not {'jax', 'cvxpy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, saved], check=True)


def test_a_failed_drawing_keeps_the_earlier_picture(tmp_path):
    save_figure(path := tmp_path / "a.PNG", lambda axes: axes.set_title(literal("$\\oops{$ \x00")))
    before = path.read_bytes()
    with pytest.raises(ZeroDivisionError):
        save_figure(path, lambda axes: 1 / 0)
    assert path.read_bytes() == before and before.startswith(b"\x89PNG")


def test_a_card_escapes_text_and_never_rounds_a_probability_up():
    facts = {"probability": 0.99999999, "box": {"<d>": [-0.123456789, 2.0]}, "samples": 10000, "tau": None}
    shown = card("<b>", "one\n<i>", facts, {"Warnings": ["<script>"], "Empty": []})
    assert all(part in shown for part in ("0.99999999", "&lt;d&gt;: [-0.123457, 2]", "10,000", "<p>&lt;i&gt;</p>"))
    assert not any(part in shown for part in ("<script>", "tau", "Empty"))
