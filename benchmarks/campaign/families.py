"""The families of problems, and which one a seed belongs to."""

from benchmarks.campaign.atoms import AtomTrial
from benchmarks.campaign.embedded import ArrayTrial, ProblemTrial
from benchmarks.campaign.files import CutAndClauseTrial, FileTrial
from benchmarks.campaign.graphs import GraphTrial
from benchmarks.campaign.lifted import LiftedTrial
from benchmarks.campaign.quadratic import QuadraticTrial
from benchmarks.campaign.rewritten import RewrittenTrial
from benchmarks.campaign.sets import DescribedSetTrial, IntegerTrial, SetTrial

FAMILIES = {
    "quadratic": QuadraticTrial,
    "rewritten": RewrittenTrial,
    "lifted": LiftedTrial,
    "sets": SetTrial,
    "integer-sets": IntegerTrial,
    "described-sets": DescribedSetTrial,
    "atoms": AtomTrial,
    "embedded": ArrayTrial,
    "from-problem": ProblemTrial,
    "graphs": GraphTrial,
    "files": FileTrial,
    "cuts-and-clauses": CutAndClauseTrial,
}
# Each family has one turn in a round of 20. The broadest and the cheapest have more.
TURNS = (*FAMILIES, "quadratic", "lifted", "atoms", "embedded", "embedded", "from-problem", "graphs", "files")


def family_of(seed):
    return TURNS[seed % len(TURNS)]
