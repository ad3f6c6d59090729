"""A slice of `python -m benchmarks.campaign`, and proof that each family's checks can fail."""

from dataclasses import replace
from itertools import cycle

import cvxpy as cp
import pytest

from qcqp import QCQP
from qcqp.embedded import EmbeddedQP

pytest.importorskip("pyscipopt")
pytest.importorskip("networkx")

from benchmarks.campaign import files, graphs  # noqa: E402
from benchmarks.campaign.families import FAMILIES, TURNS, family_of  # noqa: E402


def faults(family, seed):
    return FAMILIES[family](seed).run().faults


@pytest.mark.parametrize("seed", range(len(TURNS) * 3 // 2))
def test_every_claim_is_true(seed):
    assert faults(family_of(seed), seed) == []


@pytest.mark.parametrize(
    "family, seed",
    [
        ("sets", 9703),  # "infeasible", with sets of size 1e9
        ("sets", 16983),  # ... and of size 1e-9
        ("integer-sets", 7164),  # rows in small units passed as met
        ("integer-sets", 7444),
        ("integer-sets", 17624),  # "optimal", since a variable of size 1e-8 had its cost taken at 1
        ("from-problem", 35448),  # the distance to a member of a FiniteSet that was not the nearest
        ("atoms", 33534),  # "feasible", since the split dropped a minute square of a huge variable
        ("quadratic", 34652),  # "infeasible", since two rows without constants had roots one rounding apart
    ],
)
def test_problems_that_once_had_a_false_claim(family, seed):
    assert faults(family, seed) == []


@pytest.mark.parametrize("seed", [2986, 14946])
def test_domains_that_meet_in_a_sliver_are_not_refused(seed):
    """The entries of one variable differ in size by 1e12 or more, and the atoms' arguments are near 1e-9."""
    assert faults("atoms", seed) == []


def spoil(monkeypatch, owner, name, change):
    """Pass what the call returns, and its first argument, through `change`."""
    call = getattr(owner, name)
    monkeypatch.setattr(
        owner, name, lambda first, *more, **options: change(call(first, *more, **options), first)
    )


def assert_found(family, *words):
    for seed in range(10):
        found = " ".join(faults(family, seed))
        words = [word for word in words if word not in found]
        if not words:
            return
    pytest.fail(f"No fault said {words}")


@pytest.mark.parametrize("family", ["quadratic", "rewritten", "lifted", "described-sets"])
def test_a_false_bound_and_false_values_are_found(monkeypatch, family):
    def too_good(bound, q):
        return replace(bound, value=bound.value + q.model.sense.value(abs(bound.value)), certified=True)

    spoil(monkeypatch, QCQP, "bound", too_good)
    spoil(monkeypatch, QCQP, "suggest", lambda values, _: (values[0] * 1.001, -1.0))
    assert_found(family, "crosses", "the objective is", "the violation is")


@pytest.mark.parametrize("family", ["sets", "integer-sets", "atoms"])
def test_a_false_status_and_a_false_objective_of_a_solve_method_are_found(monkeypatch, family):
    changes = cycle([{"objective": 1e99}, {"status": "unbounded"}])

    def falsify(returned, problem):
        problem.solver_stats.extra_stats = replace(problem.solver_stats.extra_stats, **next(changes))
        return returned

    spoil(monkeypatch, cp.Problem, "solve", falsify)
    assert_found(family, "the objective is", "unbounded, but")


def test_a_false_embedded_result_is_found(monkeypatch):
    def falsify(result, _):
        return replace(result, x=result.x * 1.001, status="unbounded")

    spoil(monkeypatch, EmbeddedQP, "solve", falsify)
    assert_found("embedded", "is not in", "the objective is", "the violation is", "no ray")


def test_a_false_result_from_a_problem_is_found(monkeypatch):
    def falsified(controller, _):
        solve = controller.solve
        controller.solve = lambda seed: replace(solve(seed), objective=1e99, violation=-1.0, status="unknown")
        return controller

    spoil(monkeypatch, EmbeddedQP, "from_problem", falsified)
    assert_found("from-problem", "the objective is", "the violation is", "unknown at")


def test_a_false_answer_on_graphs_is_found(monkeypatch):
    spoil(monkeypatch, graphs, "isomorphism", lambda result, _: replace(result, status="not isomorphic"))
    assert_found("graphs", "are isomorphic")


def test_a_writer_that_turns_the_sense_is_found(monkeypatch):
    def write(model, target, _, write=files.qcqp.write):
        write(model, target, "lp")
        target.write_text(target.read_text().replace("Minimize", "Max").replace("Maximize", "Min"))

    monkeypatch.setattr(files, "FORMATS", ["lp"])
    monkeypatch.setattr(files, "NAMES", ["problem"])
    monkeypatch.setattr(files.qcqp, "write", write)
    assert_found("files", "crosses")


def test_a_false_cut_is_found(monkeypatch):
    spoil(monkeypatch, QCQP, "solve", lambda result, _: replace(result, objective=result.objective + 1e9))
    assert_found("cuts-and-clauses", "the objective is")
