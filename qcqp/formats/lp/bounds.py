"""The sections of an LP file that give variables their bounds and types."""

from difflib import get_close_matches

import numpy as np

from qcqp.formats.lp.expressions import limits
from qcqp.formats.lp.sections import KEYWORDS
from qcqp.formats.lp.tokens import AT_LEAST, AT_MOST, NAME, NUMBER, Tokens, after, before
from qcqp.runtime.arrays import Indices, Mask, Vector
from qcqp.runtime.errors import warn

# Words of a list that are compared with the keywords. Real headings are few, and comparing is slow.
_MOST_SUSPECTS = 100


def apply_bounds(tokens: Tokens, says_free: Mask, lower: Vector, upper: Vector, line: Indices) -> None:
    """Set the bounds, of which the last one counts, and the last line that bounds each variable."""
    tokens = tokens.with_signs_folded()
    kind, value = tokens.kind, tokens.value
    name, number, compares = kind == NAME, kind == NUMBER, kind >= AT_MOST
    free = name & before(name) & (tokens.line == before(tokens.line))
    free[free] = says_free[tokens.word_numbers(free)]
    name &= ~free
    name_first = compares & before(name) & after(number)
    number_first = compares & before(number) & after(name)
    stated = name_first | number_first
    understood = stated | free | (number & (before(stated) != after(stated)))
    understood |= name & ~tokens.flag & (before(stated) | after(stated) | after(free))
    tokens.refuse(~understood, "{} does not fit in a bound such as 1 <= x <= 2, x >= 1, x = 1 or x free.")
    mixed = name_first & before(number_first, 2) & (kind != before(kind, 2))
    tokens.refuse(mixed, "two bounds on a line take <= on both sides, or >= on both.")

    at = np.flatnonzero(stated | free)
    turned = number_first[at]
    variable = tokens.word_numbers(np.where(turned, at + 1, at - 1))
    limit = np.where(turned, value[at - 1], after(value)[at])
    sets_lower = kind[at] != np.where(turned, AT_LEAST, AT_MOST)
    # In Gurobi and SCIP, `free` leaves an upper bound as it is.
    sets_upper = (kind[at] != np.where(turned, AT_MOST, AT_LEAST)) & ~free[at]
    lo = np.where(sets_lower & ~free[at], limit, -np.inf)
    hi = np.where(sets_upper, limit, np.inf)
    lo, hi = limits(tokens[at], lo, hi)
    lower[variable[sets_lower]] = lo[sets_lower]
    upper[variable[sets_upper]] = hi[sets_upper]
    line[variable] = tokens.line[at]


def listed_variables(tokens: Tokens) -> Indices:
    """The variables under a heading such as Generals."""
    names = tokens.kind == NAME
    tokens.refuse(~names, "expected the name of a variable; found {}.")
    return tokens.word_numbers(names)


def refuse_empty(tokens: Tokens, lower: Vector, upper: Vector, is_empty: Mask) -> None:
    """An error at the last mention, in a section of bounds, of a variable whose bounds cross."""
    if len(at := tokens.places(is_empty)):
        word = tokens.word_numbers(at[-1:])[0]
        advice = "The lower bound is 0 unless it is given." if lower[word] == 0 else "Check their order."
        cause = f"the bounds {lower[word]:g} and {upper[word]:g} leave {{}} no value"
        raise tokens.error(at[-1], f"{cause}, so the problem is infeasible. {advice}")


def warn_of_misspelt_headings(tokens: Tokens, is_used: Mask) -> None:
    """In a list of variables a misspelt heading is one more name, and those after it get the wrong type."""
    at = tokens.places(~is_used)
    is_alone = (tokens.line != before(tokens.line)) & (tokens.line < after(tokens.line))
    for k in at[is_alone[at]][:_MOST_SUSPECTS].tolist():
        word = tokens.text(k)
        if word.isalpha() and (nearest := get_close_matches(word.lower()[:60], KEYWORDS, n=1, cutoff=0.8)):
            cause = f"{{}} is read as a variable, though nothing uses it. Did you mean {nearest[0]!r}?"
            warn(f"LP file, {tokens.error(k, cause)}")
