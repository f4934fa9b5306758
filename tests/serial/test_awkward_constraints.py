"""Method condensed on cases of the two sweeps."""

import pytest
import sweep
import sweep_limits

CASES = {
    "bounds in time for several actuators": 27,
    "one step of one actuator": 60,
    "a rate that holds the control at zero": 11,
    "a rate, and a limit that leaves no control but zero": 32,
    "a limit at a state that is zero throughout": 213,
}


@pytest.mark.parametrize("name", CASES)
def test_the_answer_is_right(name):
    outcome, details = sweep_limits.verdict(CASES[name])
    assert outcome == "right", details


def test_a_limit_is_blamed_where_rate_zero_and_equal_bounds_leave_only_round_off():
    outcome, details = sweep_limits.verdict(408)
    assert outcome == "refused", details


@pytest.mark.parametrize("seed", range(10))
def test_seeded_cases(seed):
    outcome, details = sweep_limits.verdict(seed)
    assert outcome in ("right", "refused"), details


def test_the_adjoint_under_a_terminal_weight_that_leaves_the_final_misfit_to_round_off():
    outcome, summary, errors = sweep.verdict(192)
    assert (outcome, summary.method) == ("right", "condensed"), errors
