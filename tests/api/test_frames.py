"""pandas and xarray objects, and dicts, as `data=`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cpfc

TEXT = "param price\ninput u[1..3]: real in [0, 9]\noutput y: real\ny = sum(price[t - 1] * u[t] for t in 1..3)"
PRICE, U = pd.Series([100, 1, 10], [2, 0, 1]), pd.Series([3, 1, 2], [3, 1, 2])


@pytest.mark.parametrize(
    "data",
    [
        {"price": PRICE, "u": U},
        {"price": PRICE.to_dict(), "u": xr.DataArray(U)},
        {"price": pd.Series([1, 10, 100], pd.date_range("2030", periods=3)), "u": pd.Series([1, 2, 3])},
        pd.DataFrame({"price": [1, 10, 100], "U": np.array([1, 2, 3], np.float32)}),
        pd.DataFrame({"price": PRICE, "u": U}),
        pd.DataFrame({"price": PRICE, "u": U}).reset_index().iloc[::-1],
        [PRICE.rename("price"), pd.Series({"u[1]": 1, "u[2]": 2, "u[3]": 3})],
        xr.Dataset({"price": ("a", [1, 10, 100]), "u": ("b", [3, 2, 1])}, {"b": [3, 2, 1]}),
    ],
)
def test_tables_go_by_their_whole_number_index(data):
    spec = cpfc.parse(TEXT, data=data)
    assert spec.simulate().values["y"] == 321 and not spec.warnings


def test_a_data_frame_as_one_parameter_is_its_values():
    frame = pd.DataFrame({"a": [1, 2], "b": np.array([0.1, 4], np.float64)})
    for value in (frame, frame.stack(), xr.DataArray(frame), frame.iloc[::-1]):
        assert cpfc.parse("param w\noutput y: real\ny = 10 * w[0, 1] + w[1, 0]", data={"w": value}).evaluate() == {
            "y": 3
        }


def test_an_unused_column_is_a_warning():
    spec = cpfc.parse(TEXT, data=pd.DataFrame({"price": [1, 2, 3], "note": list("abc")}))
    assert "has no 'note'" in spec.warnings[0]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"price": U}, "starts at index 1 here, but at 0"),
        ({"price": pd.Series([1, 2, 3], [0, 1, 3])}, "has a gap"),
        (pd.DataFrame({"price": [1, None, 3]}), "price"),
        (pd.DataFrame({"price": pd.array([1, None, 3], "Int64")}), "price"),
        (pd.DataFrame({"other": [1]}), "names nothing"),
    ],
)
def test_errors(data, message):
    with pytest.raises(cpfc.InputError, match=message):
        cpfc.parse(TEXT, data=data).simulate(u=1)
