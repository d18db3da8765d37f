"""A few problems of each kind. `scripts/check-claims` runs the same checks on many."""

import numpy as np
import pytest

from tests.claims.checks import CHECKS


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.__name__)
def test_no_claim_is_false_and_many_are_made(check):
    statuses = [check(np.random.default_rng(seed)) for seed in range(20 + 3 * CHECKS[check])]
    assert sum(status in ("optimal", "proved", "feasible") for status in statuses) >= len(statuses) / 8
