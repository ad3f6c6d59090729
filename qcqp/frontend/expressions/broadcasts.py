"""The warning about `A @ x - b` with `b` of shape (m, 1), which CVXPY makes an m by m matrix."""

from collections.abc import Sequence
from typing import Any

from qcqp.frontend.expressions.algebra import Operand
from qcqp.frontend.expressions.polynomials import Polynomial, Shape
from qcqp.runtime.errors import warn


def warn_of_outer_sum(nodes: Sequence[Any], values: Sequence[Operand], shape: Shape) -> None:
    """Warn if a vector meets a column, and one of them is data. `x[:, None] - x` is meant."""
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 1:
        return
    m = shape[0]
    found = {(_shape_as_written(node), isinstance(value, Polynomial)) for node, value in zip(nodes, values)}
    if any({((m,), varies), ((m, 1), not varies)} <= found for varies in (True, False)):
        warn(
            f"A vector of shape ({m},) and a column of shape ({m}, 1) were broadcast to a {m} by {m} matrix, "
            "as in A @ x - b with a column b. If a vector was meant, flatten the column: b.ravel()."
        )


def _shape_as_written(node: Any) -> Shape:
    while type(node).__name__ in ("NegExpression", "broadcast_to"):
        node = node.args[0]
    return node.shape
