import numpy as np
import pytest
from catch_at_age.options import PRECISE
from simulated import small_unit

from sensitivity import InputError
from sensitivity.protocol import Request


def test_a_spring_spawner_gets_its_own_parents():
    truth = PRECISE | {"recruitment.lag": 3, "recruitment.sd": 0.002}
    right, wrong = (
        small_unit({"recruitment.lag": lag}, truth=truth).problem().solve(Request()) for lag in (3, 4)
    )
    assert right.estimates["recruitment.log_alpha"] == pytest.approx(np.log(1e-3), abs=0.03)
    assert right.value < wrong.value - 20


def test_a_lag_that_cannot_be_meant():
    with pytest.raises(InputError, match="only recruits of age 0"):
        small_unit({"recruitment.lag": 0})
    assert "recruits of age 3 were spawned 3 or 4" in small_unit({"recruitment.lag": 1}).notes[0]
    assert "no effect" in small_unit({"recruitment.lag": 3, "recruitment.curve": "mean"}).notes[0]
