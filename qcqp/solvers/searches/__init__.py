"""The searches that the portfolio shares its time among, one per file or folder, and their pool of points."""

from qcqp.solvers.searches.annealing import Annealing
from qcqp.solvers.searches.assignments import Assignments
from qcqp.solvers.searches.cover_descents import CoverDescents
from qcqp.solvers.searches.flips import Flips
from qcqp.solvers.searches.interior_starts import InteriorStarts
from qcqp.solvers.searches.milp_neighbourhoods import MilpNeighbourhoods
from qcqp.solvers.searches.multistart.search import Multistart
from qcqp.solvers.searches.outer_approximation.search import OuterApproximation
from qcqp.solvers.searches.patterns import Patterns
from qcqp.solvers.searches.protocol import Search
from qcqp.solvers.searches.suggest_and_improve import AdmmRestarts, CcpRestarts
from qcqp.solvers.searches.supports import Supports

SEARCHES: list[type[Search]] = [
    Annealing,
    Assignments,
    CoverDescents,
    Flips,
    InteriorStarts,
    MilpNeighbourhoods,
    Multistart,
    OuterApproximation,
    Patterns,
    Supports,
    AdmmRestarts,
    CcpRestarts,
]
