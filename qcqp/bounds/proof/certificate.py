"""The outcome of trying to prove a bound."""

from typing import NamedTuple


class Certificate(NamedTuple):
    """If `certified`, no feasible point has a smaller objective than `value`; +inf proves there is none."""

    value: float  # from the certifier, -inf unless certified
    certified: bool
    note: str = ""  # why there is no proof

    def or_better(self, other: "Certificate") -> "Certificate":
        return other if other.value > self.value else self
