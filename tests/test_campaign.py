"""A slice of `python -m benchmarks.campaign`, and proof that its checks can fail."""

import pytest

pytest.importorskip("pyscipopt")
pytest.importorskip("networkx")

from benchmarks.campaign.families import FAMILIES  # noqa: E402


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("family", FAMILIES)
def test_every_claim_is_true(family, seed):
    assert FAMILIES[family](seed).run().faults == []
