"""The promises of the manual, on seeded problems of every family."""

import numpy as np
import pytest
from random_problems import outcome, problems


def texts(outcomes):
    return "\n".join(
        f"{each.error:.0e}, {each.underestimate:.0f}: {each.text} {each.refusal}" for each in outcomes
    )


@pytest.mark.parametrize("count", [200, pytest.param(5000, marks=pytest.mark.slow)])
def test_no_answer_is_wrong_in_silence(count):
    outcomes = [outcome(*pair) for pair in problems(count)]
    answered = [each for each in outcomes if not each.refusal]
    silent = [each for each in answered if not (each.error <= 1e-10 or each.warned)]
    assert not silent, texts(silent)
    underestimated = [each for each in answered if not each.underestimate <= 10]
    assert not underestimated, texts(underestimated)
    refused = [each for each in outcomes if each.refusal]
    assert len(refused) <= len(outcomes) / 1000, texts(refused)
    inexact = [each for each in outcomes if not each.error <= 1e-12]
    assert len(inexact) <= np.ceil(len(outcomes) / 100), texts(inexact)


@pytest.mark.parametrize(("count", "most"), [(1, 15), pytest.param(600, None, marks=pytest.mark.slow)])
def test_units_change_no_result_and_no_warning(count, most):
    for pair in problems(count)[:most]:
        outcomes = [outcome(*pair, units=units) for units in [(1.0, 1.0), (3.7e-5, 4.1e9), (2.3e4, 1.7e-11)]]
        errors = [each.error for each in outcomes]
        assert len({each.warned for each in outcomes}) == 1, texts(outcomes)
        assert max(errors) < max(3e-12, 100 * min(errors)), texts(outcomes)
