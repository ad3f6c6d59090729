import numpy as np

from qcqp.improve.convex_concave.working_set import WorkingSet


def test_violated_rows_stay_until_a_reset():
    working = WorkingSet("violated", None, 2, 4)
    assert working.choose(np.array([1.0, -1, 0, -1])).tolist() == [0]
    assert working.choose(np.array([-1.0, -1, -1, 2])).tolist() == [0, 3]
    working.reset()
    assert working.choose(-np.ones(4)).tolist() == []


def test_largest_rows_replace_the_last_ones():
    working = WorkingSet("largest", 2, 2, 4)
    assert working.choose(np.array([-1.0, -3, -2, -4])).tolist() == [0, 2]
    assert working.choose(np.array([-9.0, 3, -2, -1])).tolist() == [1, 3]


def test_auto_cuts_only_where_rows_far_outnumber_variables():
    assert WorkingSet("auto", None, 83, 820).kind == "largest"
    for n, m in [(400, 820), (2, 30), (5, 0)]:
        assert len(WorkingSet("auto", None, n, m).choose(-np.ones(m))) == m


def test_a_long_step_adds_the_rows_that_it_crosses_first():
    working, before = WorkingSet("violated", 2, 1, 5), np.array([-5.0, -1, -4, -2, -3])
    working.choose(before)
    assert working.extend(before, before + 100) and working.rows.tolist() == [1, 3]
    assert not working.extend(before, before + 2.5)
