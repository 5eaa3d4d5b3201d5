"""Orbits that do not simply converge: cycles, seasons, escapes, and arrival in finite time."""

import numpy as np
import pytest
from claims.trying import Trial, assert_decides, kinds, log, uniform

RADIUS = "(x^2 + y^2)"
# Every orbit tends to the circle of radius r, while z dies out.
CIRCLE = {
    "equations": {"x": f"x*(r^2 - {RADIUS}) - y", "y": f"y*(r^2 - {RADIUS}) + x", "z": "-z*x^2"},
    "parameters": {"r": uniform(0.5, 1.5)},
    "regions": {"G": ["0.1 <= x <= 2", "0 <= y <= 2", "0 < z <= 1"]},
}
MAY_LEONARD = {
    "equations": {p: f"{p}*(1 - {p} - a*{q} - b*{r})" for p, q, r in ("xyz", "yzx", "zxy")},
    "parameters": {"a": uniform(0.4, 0.8), "b": uniform(1.8, 2.4)},
    "regions": {"G": ["0.6 <= x <= 1", "0 < y <= 0.5", "0 < z <= 0.5"]},
}
# The population grows at the rate g, and the infected share tends to max(0, 1 - (g + 1)/beta).
GROWING = {
    "equations": {"S": "g*N - beta*S*I/N + I", "I": "beta*S*I/N - I"},
    "parameters": {"g": log(0.01, 0.3), "beta": uniform(0.3, 3)},
    "define": {"N": "S + I"},
    "regions": {"G": ["0 < S <= 1", "0 < I <= 1"]},
}
SEASONS = {
    "equations": {"I": "b*(1 + cos(2*pi*t/10)/2)*I*(1 - I) - I", "t": "1"},
    "parameters": {"b": uniform(0.2, 3)},
    "regions": {"G": ["0 < I <= 1", "0 <= t <= 10"]},
}


def test_the_extremes_of_a_cycle():
    then = "limsup(x) == r and liminf(x + z) == -r and liminf(z) == 0"
    assert_decides(Trial(CIRCLE, then, along="G").draws(8), True)


@pytest.mark.parametrize("then", ["limsup(x) <= 0.999*r", "liminf(z) > 0"])
def test_false_bounds_on_a_cycle_are_confirmed(then):
    trial = Trial(CIRCLE, then, along="G")
    assert_decides(outcome := trial.draws(4), False)
    assert trial.witness(outcome)


def test_a_heteroclinic_cycle_takes_each_state_from_zero_to_one():
    assert_decides(Trial(MAY_LEONARD, "limsup(x) == 1", along="G").draws(4), True)
    trial = Trial(MAY_LEONARD, "liminf(y) > 0", along="G")
    assert kinds(outcome := trial.draws(4)) == {"HETEROCLINIC"}
    assert "heteroclinic" in " ".join(trial.witness(outcome).argument)


def test_the_share_of_a_population_that_grows_for_ever():
    trial = Trial(GROWING, "limit(I/N) == max(0, 1 - (g + 1)/beta)", along="G")
    assert_decides(trial.draws(100), True, undecided=0.01)
    trial = Trial(GROWING, "limsup(I/N) == 0", along="G")
    at = trial.named(outcome := trial.draws(100))
    assert_decides(outcome, at["beta"] < at["g"] + 1, undecided=0.01)
    assert trial.witness(outcome)


def test_a_clock_is_a_season_and_no_escape():
    trial = Trial(SEASONS, "limit(I) == 0", along="G")
    outcome = trial.draws(40)
    assert_decides(outcome, trial.named(outcome)["b"] < 1)
    assert "period 10" in " ".join(trial.witness(outcome).argument)


@pytest.mark.parametrize(
    ("equations", "then"),
    [
        ({"x": "-x - h*x/(x + y)", "y": "-2*y - h*y/(x + y)"}, "always(x + y > 0)"),
        ({"x": "-h*x/sqrt(x^2 + y^2)", "y": "-h*y/sqrt(x^2 + y^2)"}, "always(x > 0)"),
        ({"x": "-h*x/(x + y)^0.01", "y": "-h*y/(x + y)^0.01"}, "always(x + y > 0)"),
        ({"x": "-h*(x - 0.1)/abs(x - 0.1)^0.3", "y": "-y"}, "always(x > 0.1)"),
        ({"x": "-h*sqrt(x - 0.1)", "y": "-y"}, "always(x > 0.1)"),
        ({"x": "-h*max(x - 0.1, 0)^0.7", "y": "-y"}, "always(x > 0.1)"),
    ],
)
def test_a_limit_that_is_reached_in_finite_time_is_not_merely_approached(equations, then):
    study = {
        "equations": equations,
        "parameters": {"h": log(0.1, 1)},
        "regions": {"G": ["0.2 <= x <= 1", "0 < y <= 1"]},
    }
    assert "HELD" not in kinds(Trial(study, then, along="G").draws(4))


def test_a_singular_origin_that_is_only_approached_is_never_reached():
    study = {
        "equations": {"x": "-x - h*x*y/(x + y)", "y": "-2*y + h*x*y/(x + y)"},
        "parameters": {"h": log(0.1, 5)},
        "regions": {"G": ["0 < x <= 1", "0 < y <= 1"]},
    }
    assert_decides(Trial(study, "always(x + y > 0)", along="G").draws(8), True)


def test_an_escape_on_which_large_terms_cancel_is_confirmed():
    trial = Trial("escapes/markus-yamabe", "attracts(origin, G)")
    outcome = trial.at({}, np.array([[1.95, 1.95, 1.95]]))
    assert kinds(outcome) <= {"ESCAPE", "BLOW_UP"}
    witness = trial.witness(outcome)
    assert witness.reason == "an orbit blows up"
    assert "Taylor" in " ".join(witness.argument)


@pytest.mark.parametrize(
    "relation", ["x*y >= 0 and y >= 0 or x > 5", "ifelse(y > 0.1, 2, 1) > x*y"]
)
def test_a_margin_that_jumps_does_not_stall_the_orbit(relation):
    study = {
        "equations": {"x": "-k*x", "y": "x - y"},
        "parameters": {"k": log(0.1, 1)},
        "regions": {"G": ["0 <= x <= 0.9", "y == 0"]},
    }
    assert_decides(Trial(study, f"always({relation})", along="G").draws(4), True)
