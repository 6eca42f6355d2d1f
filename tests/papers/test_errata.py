"""Each erratum is proved from the exact solver or from print alone. Nothing here simulates."""

import math
from functools import partial

import numpy as np
import pytest

from repro import Problem, tandem
from repro.methods.exact.solve import solve
from repro.methods.exact.values import relative_variance
from repro.methods.tandem import kroese_nicola
from repro.methods.tandem.cycles import second_of_two
from repro.models.translation import chain_of
from repro.paper import Z_95
from repro.studies.reading.numbers import Printed
from repro.studies.verdicts.tolerance import Figure
from tests.support import PAPERS, TABLES, agree_with_print, expected_of

ERRATA = {
    (each.paper.name, each.table.number, *place): entry
    for each in TABLES
    for place, entry in each.errata.items()
}


def entries(contradicts):
    chosen = {key: entry for key, entry in ERRATA.items() if entry["contradicts"] == contradicts}
    return pytest.mark.parametrize("entry", chosen.values(), ids=[" ".join(key) for key in chosen])


def table_of(entry):
    return PAPERS[entry["paper"]].table(entry["table"])


def kroese_nicola_moment(problem, order):
    """E[(weight / mean)^order], by the solve that gives the second moment."""

    def raised(pair, box, jumps):
        squares, payoffs = kroese_nicola._squared(pair, box, jumps)
        plain, paid = jumps.matrix.weights, jumps.rewards > 0
        logs = np.log(jumps.rewards[paid])
        payoffs[paid] = (
            logs + (order - 1) * (payoffs[paid] - logs) - (order - 2) * solve(problem).log_value
        )
        return jumps.reweighted(plain * (squares.weights / plain) ** (order - 1)), payoffs

    return 1 + relative_variance(chain_of(problem), partial(raised, second_of_two(problem)))


@entries("exact")
def test_it_contradicts_the_exact_value(entry):
    table = table_of(entry)
    row = next(row for row in table.rows if row.name == entry["row"])
    exact, error = math.exp(solve(row.problem).log_value), 0
    if entry["column"] == "mean":
        error = Printed.read(
            expected_of(entry["paper"], table.number).printed[row.name]["re"]
        ).value
    elif entry["column"] != "exact":
        second, third, fourth = (kroese_nicola_moment(row.problem, order) for order in (2, 3, 4))
        kurtosis = (fourth - 4 * third + 6 * second - 3) / (second - 1) ** 2
        re, error = math.sqrt((second - 1) / 1e6), math.sqrt((kurtosis - 1) / 4e6)
        exact, error = (re, error + re) if entry["column"] == "re" else (Z_95 * re * exact, error)
    truncated = entry["column"] in table.truncated
    assert not agree_with_print(
        Figure.printed(entry["printed"], error, truncated=truncated), Figure(exact)
    ).agrees
    assert agree_with_print(Figure.printed(entry["corrected"]), Figure(exact)).agrees


@entries("row")
def test_it_contradicts_its_own_row(entry):
    table = table_of(entry)
    rows = expected_of(entry["paper"], table.number).printed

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
    assert not agree_with_print(Figure.printed(entry["printed"]), implied).agrees
    assert agree_with_print(Figure.printed(entry["corrected"]), implied).agrees


@entries("formula")
def test_it_contradicts_the_papers_formula(entry):
    value = next(each for each in table_of(entry).constants if each.name == entry["row"]).value()
    assert not agree_with_print(Figure.printed(entry["printed"]), Figure(value)).agrees
    assert agree_with_print(Figure.printed(entry["corrected"]), Figure(value)).agrees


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


def test_rounded_rates_explain_the_drift_of_example_1_in_part():
    """Which printed K-N figures are those of the rates (1, 4, 2) / 7, to four decimals."""
    explained = {"mean": [], "halfwidth": []}
    for each in (expected_of("dhamodaran_shultes_2003", number) for number in (1, 5, 9, 10)):
        for row in (r for r in each.table.rows if (r.keys["example"], r.method) == (1, "K-N")):
            network = tandem(0.1429, [0.5714, 0.2857], capacities=row.problem.network.capacities)
            problem, printed = Problem(network, row.problem.measure), each.printed[row.name]
            second, third, fourth = (kroese_nicola_moment(problem, order) for order in (2, 3, 4))
            kurtosis = (fourth - 4 * third + 6 * second - 3) / (second - 1) ** 2
            mean, re = math.exp(solve(problem).log_value), math.sqrt((second - 1) / 1e6)
            for column, value, error in (
                ("mean", mean, re),
                ("halfwidth", Z_95 * re * mean, math.sqrt((kurtosis - 1) / 4e6)),
            ):
                if agree_with_print(Figure.printed(printed[column], error), Figure(value)).agrees:
                    explained[column].append((int(each.table.number), row.keys["level"]))
    table_1 = [(1, level) for level in (20, 25, 50, 60, 100)]
    assert explained["mean"] == [*table_1, (5, 20), (5, 25), (5, 50), (5, 60), (10, 50), (10, 100)]
    assert explained["halfwidth"] == table_1


@pytest.mark.parametrize("name", ["errata", "unexplained"])
def test_each_entry_quotes_its_published_cell(name):
    for each in TABLES:
        for (row, column), entry in getattr(each, name).items():
            printed = each.constants[row] if column == "constant" else each.printed[row][column]
            assert entry["printed"] == printed
    assert {entry["contradicts"] for entry in ERRATA.values()} == {"exact", "row", "formula"}
