import numpy as np

from qcqp.kernels.batch_steps import Pieces
from qcqp.kernels.tableau_proposals import _next_value


def test_a_step_that_rounding_loses_stays_in_its_own_set():
    integers_between_others = Pieces(
        np.arange(4), np.array([5, -np.inf, 7]), np.array([5, np.inf, 7]), np.ones(3)
    )
    assert _next_value(integers_between_others, 1, 2.0**60, 0.0) == 2.0**60
