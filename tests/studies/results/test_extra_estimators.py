import runpy

import numba
import pytest

import repro
from papers import dhamodaran_shultes_2003, shultes_2002
from tests.support import ROOT

EXAMPLE = ROOT / "examples/custom_estimator.py"


@pytest.mark.parametrize("compiled", [False, True])
def test_a_users_estimator_gets_its_rows_and_its_vrr(compiled):
    names = runpy.run_path(EXAMPLE)
    if compiled:
        names["draw"].__globals__["cycle"] = numba.njit(nogil=True)(names["cycle"])
    table = repro.reproduce(
        dhamodaran_shultes_2003.PAPER, 1, beside=names["Exchange"](), scale=0.002
    )
    assert list(table["method"][:3]) == ["BLR", "K-N", "exchange"]
    assert (table["level"][0], table["published_vrr"][0]) == (20, 3.8)
    mine = table[table["method"] == "exchange"]
    assert (abs(mine["mean"] / mine["exact"] - 1) < 5 * mine["re"]).all()
    assert mine["vrr"].between(0.7, 1.4).all()  # on this example it is Kroese and Nicola's measure


def test_an_estimator_that_fits_no_example_says_why():
    with pytest.raises(repro.NotApplicable, match="second of two plain queues"):
        repro.reproduce(
            shultes_2002.PAPER, 1, beside=runpy.run_path(EXAMPLE)["Exchange"](), scale=1e-4
        )
