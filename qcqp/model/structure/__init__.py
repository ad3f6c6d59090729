"""Special rows of a working model, recognised from their numbers and so in any spelling or units."""

from qcqp.model.structure.assignments import Assignment, find_assignments
from qcqp.model.structure.counts import SAME, Counts, find_counts
from qcqp.model.structure.epigraphs import Epigraphs, find_epigraphs
from qcqp.model.structure.spheres import Spheres, find_spheres

__all__ = [
    "SAME",
    "Assignment",
    "Counts",
    "Epigraphs",
    "Spheres",
    "find_assignments",
    "find_counts",
    "find_epigraphs",
    "find_spheres",
]
