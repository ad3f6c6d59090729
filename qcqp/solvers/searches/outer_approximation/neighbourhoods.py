"""Which discrete variables a MILP may change. Each kind frees about `share`, and returns the rest."""

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from qcqp.improve.patterns.layout import Layout
from qcqp.runtime.arrays import Indices, Vector, max_by, owners


def around_variables(layout: Layout, x: Vector, other: Vector, share: float, rng: Generator) -> Indices:
    """Free all that shares a row with a few continuous variables, or with those that they switch."""
    support = layout.working.rows.support
    place = np.where(layout.continuous, rng.random(len(x)), np.inf)
    row_place = _least(support, place)
    # Rules hold no continuous variable, and take their place from their own members.
    place = _least(sp.csr_array(support.T), row_place)[layout.discrete]
    order = np.lexsort((rng.random(len(place)), place))
    return layout.discrete[order[int(np.ceil(share * len(order))) :]]


def keeping_choices(layout: Layout, x: Vector, other: Vector, share: float, rng: Generator) -> Indices:
    """Keep some of the variables that are above their lower bound. The rules then settle many others."""
    raised = layout.discrete[(x > layout.working.domains.lower)[layout.discrete]]
    return rng.permutation(raised)[int(np.ceil(share * len(raised))) :]


def where_they_agree(layout: Layout, x: Vector, other: Vector, share: float, rng: Generator) -> Indices:
    """Free what differs between two points, and some more."""
    kind = around_variables if rng.random() < 0.5 else keeping_choices
    fixed = kind(layout, x, other, 0.6 * share, rng)
    return fixed[x[fixed] == other[fixed]]


def _least(pattern: sp.csr_array, values: Vector) -> Vector:
    return -max_by(owners(pattern.indptr), -values[pattern.indices], pattern.shape[0], -np.inf)
