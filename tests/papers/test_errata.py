"""Each erratum is proved from the exact solver or from print alone. Nothing here simulates."""

import math
from functools import partial

import numpy as np
import pytest

from repro import Problem, tandem
from repro.estimators import kroese_nicola
from repro.estimators.cycles import second_of_two
from repro.exact.solve import relative_variance, solve
from repro.tables import published
from repro.tables.columns import Z_95
from repro.tables.published import Printed
from repro.tables.tolerance import Figure, check
from tests.support import PAPERS

ERRATA = published.listed("errata")


def entries(contradicts):
    chosen = {key: entry for key, entry in ERRATA.items() if entry["contradicts"] == contradicts}
    return pytest.mark.parametrize("entry", chosen.values(), ids=[" ".join(key) for key in chosen])


def table_of(entry):
    return PAPERS[entry["paper"]].table(entry["table"])


def kroese_nicola_moment(problem, order):
    """E[(weight / mean)^order], by the solve that gives the second moment."""

    def raised(pair, jumps, bounds):
        weights, payoffs = kroese_nicola._squared(pair, jumps, bounds)
        plain, paid = jumps.chain.weights, jumps.overflow > 0
        logs = np.log(jumps.overflow[paid])
        payoffs[paid] = (
            logs + (order - 1) * (payoffs[paid] - logs) - (order - 2) * solve(problem).log_value
        )
        return plain * (weights / plain) ** (order - 1), payoffs

    return 1 + relative_variance(problem, partial(raised, second_of_two(problem)))


@entries("exact")
def test_it_contradicts_the_exact_value(entry):
    table = table_of(entry)
    row = next(row for row in table.rows if row.name == entry["row"])
    exact, error = math.exp(solve(row.problem).log_value), 0
    if entry["column"] == "mean":
        error = Printed.read(published.printed_rows(entry["paper"], table)[row.name]["re"]).value
    elif entry["column"] != "exact":
        second, third, fourth = (kroese_nicola_moment(row.problem, order) for order in (2, 3, 4))
        kurtosis = (fourth - 4 * third + 6 * second - 3) / (second - 1) ** 2
        re, error = math.sqrt((second - 1) / 1e6), math.sqrt((kurtosis - 1) / 4e6)
        exact, error = (re, error + re) if entry["column"] == "re" else (Z_95 * re * exact, error)
    truncated = entry["column"] in table.truncated
    assert not check(
        Figure.printed(entry["printed"], error, truncated=truncated), Figure(exact)
    ).holds
    assert check(Figure.printed(entry["corrected"]), Figure(exact)).holds


@entries("row")
def test_it_contradicts_its_own_row(entry):
    table = table_of(entry)
    rows = published.printed_rows(entry["paper"], table)

    def extremes(name, column):
        text = ERRATA.get((entry["paper"], table.number, name, column), {}).get(
            "corrected", rows[name][column]
        )
        value, _, slack, _ = Figure.printed(text, truncated=column in table.truncated)
        return np.array([value - slack, value + slack])

    own = partial(extremes, entry["row"])
    other = partial(extremes, f"{entry['row'].rpartition(' ')[0]} {table.reference}")
    low, high = {
        "re": lambda: own("halfwidth") / Z_95 / own("mean")[::-1],
        "halfwidth": lambda: Z_95 * own("re") * own("mean"),
        "vrr": lambda: (
            (other("halfwidth") / own("halfwidth")[::-1]) ** 2 * other("cpu") / own("cpu")[::-1]
        ),
        "gain_time": lambda: own("gain_events") / own("f_0")[::-1],
    }[entry["column"]]()
    implied = Figure((low + high) / 2, slack=(high - low) / 2)
    assert not check(Figure.printed(entry["printed"]), implied).holds
    assert check(Figure.printed(entry["corrected"]), implied).holds


@entries("formula")
def test_it_contradicts_the_papers_formula(entry):
    value = next(each for each in table_of(entry).constants if each.name == entry["row"]).value()
    assert not check(Figure.printed(entry["printed"]), Figure(value)).holds
    assert check(Figure.printed(entry["corrected"]), Figure(value)).holds


def test_a_rounded_rate_gives_the_numerical_values_of_table_3():
    rows = {row.name: row for row in PAPERS["kroese_nicola_2002"].table(3).rows}
    listed = [
        each for key, each in ERRATA.items() if key[0] == "kroese_nicola_2002" and key[3] == "exact"
    ]
    assert len(listed) == 5
    for entry in listed:
        problem = rows[entry["row"]].problem
        capacities = problem.network.capacities
        rounded = tandem(1, [1.3333 if capacities[0] else 1.33333, 2], capacities=capacities)
        assert (
            f"{math.exp(solve(Problem(rounded, problem.measure)).log_value):.3e}"
            == entry["printed"]
        )


@pytest.mark.parametrize("name", ["errata", "unexplained"])
def test_each_entry_quotes_its_published_cell(name):
    for (paper, _, row, column), entry in published.listed(name).items():
        if column == "constant":
            assert entry["printed"] == published.printed_constants(paper, table_of(entry))[row]
        else:
            assert entry["printed"] == published.printed_rows(paper, table_of(entry))[row][column]
    assert {entry["contradicts"] for entry in ERRATA.values()} == {"exact", "row", "formula"}
