"""A certificate's guarantee and assumptions in plain words."""

from jaxcert._methods.registry import METHODS
from jaxcert._model.problem import system_of
from jaxcert._model.rational import Rational, approximate, magnitude, rational, round_up
from jaxcert._proof import bounds
from jaxcert._proof.records import Content


def percent(value: float | Rational) -> str:
    """A lower bound as a percentage, cut towards zero, with enough digits to tell it from 100%."""
    exact = 100 * rational(value)
    places = min(max(2, 2 - magnitude(100 - exact)), 40) if exact < 100 else 0
    whole, part = divmod(int((exact * 10**places).floor()), 10**places)
    return f"{whole}.{part:0{places}d}".rstrip("0").rstrip(".") + "%"


def _stays(content: Content, start: str) -> str:
    claim, name = content.claim, system_of(content.problem).name
    opening = f"With {percent(1 - claim.delta)} confidence, the" if claim.delta else "The"
    fixed = "" if METHODS[claim.method].uniform else ", fixed before the samples were seen"
    return f"{opening} system {name!r}, started from {start}{fixed}, stays in the safe set for"


def _steps(horizon: int) -> str:
    return "the next step" if horizon == 1 else f"the next {horizon:,} steps"


def guarantee(content: Content) -> str:
    claim = content.claim
    method, horizon = METHODS[claim.method], claim.horizon
    where = (
        "the safe set" if method.stochastic else "the certified set (the safe states where the barrier h is positive)"
    )
    stays = _stays(content, f"{'any' if method.uniform else 'one'} state of {where}")
    if method.stochastic:
        rate = approximate(round_up(horizon * claim.rate, 4))
        text = f"{stays} {_steps(horizon)} with probability at least 1 - {rate:.8g} - h(x), where h is the barrier."
    elif claim.epsilon:
        chance = (1 - claim.epsilon) ** horizon if horizon <= 100 else bounds.ceiling(claim, horizon)
        text = f"{stays} {_steps(horizon)} with probability at least {percent(chance)}."
    else:
        text = f"{stays} all time."
    if not (initial := bounds.initial_probability(claim, horizon)):
        return text
    if method.stochastic:
        return f"{text} From every state of the initial set, that probability is at least {percent(initial)}."
    return f"{text} The whole initial set lies in the certified set."


def at_state(content: Content, probability: float, horizon: object) -> str:
    """The guarantee at one state, whose bound over this horizon, or else the claim's, is `probability`."""
    if not probability:
        return "The certified probability is 0: the certificate says nothing about this state over this horizon."
    steps = _steps(content.claim.horizon if horizon is None else int(rational(horizon).p))
    return f"{_stays(content, 'this state')} {steps} with probability at least {probability!r}."


def assumptions(content: Content) -> tuple[str, ...]:
    claim, evidence, system = content.claim, content.evidence, system_of(content.problem)
    method = METHODS[claim.method]
    found = ["The model x+ = f(x, d) describes the plant."]
    if method.uses_samples:
        origin = " were drawn from the declared distribution; they" if evidence.drawn else ""
        found.append(
            f"The {evidence.samples:,} samples{origin} and all future disturbances are independent and identically "
            "distributed (i.i.d.), whatever the state."
        )
    elif method.stochastic:
        found.append("The disturbances of different steps are independent and identically distributed (i.i.d.).")
    if evidence.assume_iid:
        found.append("The user vouched for independence with --assume-iid, so evidence against it did not stop this.")
    return (*found, *method.assumptions(system, claim, evidence))


def listing(title: str, items: tuple[str, ...]) -> str:
    return "\n".join([f"{title}:", *(f"  - {item}" for item in items)])
