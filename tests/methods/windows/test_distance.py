import pytest

from repro import MarkovChain, Transition
from repro.chain.expressions.language import parse
from repro.methods.windows.distance import MAX_WAYS, Distances

STATE = {"a": 0, "b": 1, "c": 2, "d": 10}


def distances_at_the_start(count, level=1, state=STATE, formulas=None):
    chain = MarkovChain(state, [Transition(1, {})], formulas=formulas, parameters={"k": 4})
    distances = Distances(chain.scope, chain.start)
    ways = distances.ways(parse(count, "count", chain.scope).tree, level)
    return sorted(map(distances.at_start, ways))


@pytest.mark.parametrize(
    ("count", "level", "expected"),
    [
        ("a + b", 9, [8]),
        ("a + b > k", 1, [4]),
        ("3 >= d", 1, [7]),
        ("d < c", 1, [9]),
        ("d == 6", 1, [4]),
        ("a >= 3 and b >= 3", 1, [5]),
        ("a >= 3 or b >= 3", 1, [2, 3]),
        ("not (d >= 8 and a < 5)", 1, [3, 5]),
        ("max(a, b, c)", 6, [4, 5, 6]),
        ("min(a, b, c)", 6, [15]),
        ("(a >= 2) + (b >= 4) + (c >= 7)", 2, [5, 7, 8]),
        ("(a >= 2 or b >= 4) and c >= 7", 1, [7, 8]),
        ("a >= 2 or (a >= 2 and b >= 4)", 1, [2]),
        ("a / 100 >= 0.25", 1, [25]),
    ],
)
def test_each_way_has_the_steps_that_are_missing(count, level, expected):
    assert distances_at_the_start(count, level) == expected


def test_a_vote_with_many_cut_sets_adds_the_least_distances():
    state = {f"w{at}": at % 3 for at in range(30)}
    worn = " + ".join(f"({name} == 3)" for name in state)
    assert distances_at_the_start(worn, 12, state) == [10 * 1 + 2 * 2]


def test_the_ways_have_a_limit():
    state = {f"x{at}": 0 for at in range(MAX_WAYS + 50)}
    ways = distances_at_the_start(" or ".join(f"{name} > 4" for name in state), 1, state)
    assert ways == [5] * MAX_WAYS


def test_formulas_that_double_one_another_end():
    formulas = {"f0": "a >= 3", "g0": "b >= 3"}
    for at in range(1, 40):
        formulas |= {f"f{at}": f"f{at - 1} and g{at - 1}", f"g{at}": f"g{at - 1} or f{at - 1}"}
    assert min(distances_at_the_start("f39", formulas=formulas)) > 0
