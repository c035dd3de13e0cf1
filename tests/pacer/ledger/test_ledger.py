"""The ledger's arithmetic, with no Kafka. tests/streams/ledger has whole runs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pacer.ledger.costs import COST, Costs, money_in
from pacer.ledger.ids import IdSet


@settings(max_examples=30)
@given(st.lists(st.lists(st.tuples(st.integers(-3, 3), st.integers(0, 2)), max_size=30)))
def test_the_id_set_is_a_set(batches):
    ids, plain = IdSet(), set()
    for batch in batches:
        pairs = [(key * 2**61, value) for key, value in batch]
        keys, values = np.array(pairs, np.int64).reshape(-1, 2).T.copy()
        assert ids.find(keys, values)[0].tolist() == [pair in plain for pair in pairs]
        new = [pair not in plain and pair not in pairs[:at] for at, pair in enumerate(pairs)]
        assert ids.add(keys, values).tolist() == new
        plain |= set(pairs)
    assert len(ids) == len(plain)


def test_it_keeps_every_id_as_it_grows():
    keys = np.random.default_rng(1).integers(-(2**63), 2**63 - 1, 60_000)
    ids = IdSet()
    for part in np.array_split(keys[:50_000], 20):
        assert ids.add(part, ~part).all()
    found, stored = ids.find(keys, ~keys)
    assert found.tolist() == [True] * 50_000 + [False] * 10_000
    assert (stored == ~keys)[found].all()


def test_costs_past_64_bits_are_kept_and_can_be_refunded_to_the_millionth():
    costs, count = Costs(), 20_000
    keys, price = np.zeros(count, np.int64), np.full(count, 1e15 - 1)
    costs.add(keys, price, np.ones(count, bool), refund=False)
    assert float(np.add(*money_in(costs.sums, COST))[0]) == pytest.approx(2e19)
    costs.add(keys[1:], price[1:], np.ones(count - 1, bool), refund=True)
    assert [part.tolist() for part in money_in(costs.sums, COST)] == [[10**15 - 1], [0]]
