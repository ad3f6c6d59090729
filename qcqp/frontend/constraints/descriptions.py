"""Set variables, as the constraints and auxiliary variables of their quadratic descriptions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qcqp.frontend.constraints.declared import Declarations
from qcqp.frontend.expressions.walker import Walker
from qcqp.frontend.layout import Layout
from qcqp.frontend.wording import Membership
from qcqp.runtime.errors import QCQPError
from qcqp.sets.base import Description, SetVariable


class Described(NamedTuple):
    variable: SetVariable
    description: Description

    @property
    def name(self) -> str:
        return f"the {type(self.variable).__name__} set of {self.variable.name()}"


def describe_sets(walker: Walker, lift: bool = False) -> list[Described]:
    """The description of every set variable under the walker's roots. It then expects their constraints."""
    found = []
    for variable in walker.variables:  # the list grows, so a set within a description is described too
        if isinstance(variable, SetVariable):
            description = variable._lifted_description() if lift else variable._quadratic_description()
            if description is None:
                raise _undescribed(variable)
            found.append(Described(variable, description))
            walker.layout.hide(description.auxiliaries)
            walker.expect(arg for constraint in description.constraints for arg in constraint.args)
    return found


def declare_sets(declarations: Declarations, sets: Sequence[Described], layout: Layout) -> None:
    for variable, description in sets:
        if description.integer:
            declarations.interval(layout.polynomial(variable).key - 1, -np.inf, np.inf, integer=True)


def memberships(sets: Sequence[Described], layout: Layout) -> tuple[Membership, ...]:
    return tuple(
        Membership(
            layout.block(variable),
            [layout.block(auxiliary) for auxiliary in description.auxiliaries],
            description.complete,
            None if variable._is_discrete else variable.project,
        )
        for variable, description in sets
        if description.auxiliaries or not variable._is_discrete
    )


def _undescribed(variable: SetVariable) -> QCQPError:
    if variable._lifted_description() is not None:
        return QCQPError(
            f"The variable {variable.name()} lies in a {type(variable).__name__} set, which has no quadratic "
            "description without extra variables. Pass lift=True to write it as a product of factors. If the "
            'objective and the constraints are convex, problem.solve(method="nc-admm") takes it too.'
        )
    return QCQPError(
        f"The variable {variable.name()} lies in a {type(variable).__name__} set, which has no quadratic "
        'description, so QCQP and method="qcqp" cannot take it. If the objective and the constraints are '
        'convex, use problem.solve(method="nc-admm"), "relax-round-polish" or "relax". If not, replace the '
        "nonconvex terms, or write the set as quadratic constraints on a plain variable."
    )
