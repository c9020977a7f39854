import exprun
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import quantities
import scipy.sparse


def reported(declaration, expression, value):
    model = exprun.loads(f"{declaration}\nprotocol {{ report r {{ y = {expression} }} }}", set={"x": value})
    return model.run()["r"]["y"].to_pylist()


@pytest.mark.parametrize(
    ("declaration", "value", "expected"),
    [
        ("param x = 1", np.float32(0.5), [0.5]),
        ("param x = 1", 1e-300, [1e-300]),
        ("param x = 1", -np.inf, [-np.inf]),
        ("param x = 1", np.nan, [None]),
        ("param x = 1", np.array(3), [3]),
        ("param x = true", np.False_, [False]),
        ("param x = 1 mV", "2 mV", [0.002]),
        ("param x = 1 Hz", exprun.with_unit(2, "1/ms"), [2000]),
        ("param x = 1 m^2", exprun.with_unit(2, "cm^2"), [2e-4]),
        ('param x = "a"', "b c", ["b c"]),
        ('param x = ["a"]', ['b"', "2 ms"], ['b"', "2 ms"]),
        ("param x = [1]", (2, 3.5), [2, 3.5]),
        ("param x = [1]", [], []),
        ("param x = [1]", range(40), list(range(40))),
        ("param x = [1]", np.arange(6)[::-2], [5, 3, 1]),
        ("param x = [1]", np.array([1, 2], ">f4"), [1, 2]),
        ("param x = [1]", np.ma.array([1, 2], mask=[0, 1]), [1, None]),
        ("param x = [1]", pd.Series([4, 5]), [4, 5]),
        ("param x = [1]", pl.Series([4, 5]), [4, 5]),
        ("param x = [true]", np.array([True, False]), [True, False]),
        ("param x = [1 ms]", ["2 ms", "1 s"], [0.002, 1]),
        ("param x = [1 pA]", exprun.with_unit(np.array([1, 2]), "nA"), [1e-9, 2e-9]),
        ("sweep x in [1 ms]", ["2 ms", "1 s"], [0.002, 1]),
        ('sweep x in ["a"]', np.array(["b", "c"]), ["b", "c"]),
        ("sweep x in [1]", np.linspace(0, 1, 3), [0, 0.5, 1]),
    ],
)
def test_a_value_arrives_as_it_is(declaration, value, expected):
    assert reported(declaration, "x", value) == expected


MATRIX = np.array([[0, 1, 2], [3, 0, 5]])


@pytest.mark.parametrize(
    "value",
    [
        MATRIX,
        np.asfortranarray(MATRIX),
        MATRIX.tolist(),
        scipy.sparse.csr_array(MATRIX),
        scipy.sparse.csc_matrix(MATRIX),
    ],
)
def test_a_matrix_stands_in_for_a_file(value):
    assert reported('param x = matrix("absent.npy")', "x[1]", value) == [3, 0, 5]


def test_a_matrix_stands_in_for_lists():
    assert reported("param x = [[1]]", "[sum(row) for row in x]", MATRIX) == [3, 8]


COLUMNS = {"name": ["a", "b"], "id": [2**60 + 1, 2**60 + 2], "v": [1.5, None]}


@pytest.mark.parametrize(
    "value",
    [
        pa.table(COLUMNS),
        pa.record_batch(COLUMNS),
        pl.DataFrame(COLUMNS),
        pd.DataFrame(COLUMNS).astype({"name": "category"}),
    ],
)
def test_a_table_stands_in_for_a_file(value):
    declaration = 'param x = table("absent.csv")'
    assert reported(declaration, "x.name", value) == ["a", "b"]
    assert reported(declaration, "x.v", value) == [1.5, None]
    assert reported(declaration, "x.id", value) == [str(2**60 + 1), str(2**60 + 2)]


def test_a_result_keeps_its_units_as_the_input_of_another(cells):
    assert reported(
        'param x = table("v.parquet")', "max(x.value) < 15 mV and max(x.t) == 49 ms", cells.run()["voltage"]
    )


@pytest.mark.parametrize(
    ("value", "phrase"),
    [
        (np.ones(3), 'with_unit.values, "pA"'),
        (np.ones(3) * quantities.pA, "another library's unit"),
        (np.array([1j]), "holds complex128"),
        (np.array([2**60]), "last digits"),
        (None, "of type NoneType"),
        ({"a": 1}, "of type dict"),
        (exprun.with_unit(np.ones(2), "pA"), "2"),
        (exprun.with_unit(np.ones(3), "mV"), "new value"),
    ],
)
def test_a_value_that_does_not_fit_is_refused(cells, value, phrase):
    with pytest.raises(exprun.Error, match=phrase):
        cells.run(set={"current": value})
