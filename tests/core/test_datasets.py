"""The quick way to a Dataset gives what xarray's constructor does."""

import numpy as np
import pytest
import xarray as xr

from hhspectral.core import datasets

DATA = {"S": (("port", "mode"), np.arange(6).reshape(2, 3) + 1j), "stable": True, "rate": np.float64(2), "word": "a"}
COORDS = {
    "port": np.array(["in", "out"], object),
    "mode": np.arange(3),
    "name": ("mode", np.array(["a", "b", "c"], object)),
    "frequency": [1.5, 2.5],
    "letter": np.array(["x", "yz"]),
    "site": np.arange(500),
    "w": 3.0,
}


def assert_alike(found, expected):
    xr.testing.assert_identical(found, expected)
    assert [*found.sizes.items()] == [*expected.sizes.items()]
    for part in ("variables", "indexes"):
        ours, theirs = ([(n, type(v), v.dtype) for n, v in getattr(each, part).items()] for each in (found, expected))
        assert ours == theirs


def test_plain_arrays_take_the_shortcut():
    found = datasets._directly(DATA, COORDS, {"a": 1})
    assert_alike(found, xr.Dataset(DATA, COORDS, {"a": 1}))
    assert found.S.sel(port="out", mode=2) == 5 + 1j


@pytest.mark.parametrize(
    "data",
    [{"x": ("x", [1, 2])}, {"y": xr.DataArray([1, 2], coords={"x": [3, 4]})}, {"y": ("x", [1, None])}],
    ids=["an axis", "labelled", "objects"],
)
def test_anything_else_is_left_to_xarray(data):
    assert_alike(datasets.dataset_of(data, {}, {}), xr.Dataset(data))


def test_lengths_that_differ_are_refused():
    with pytest.raises(ValueError, match="conflicting sizes"):
        datasets.dataset_of({"y": ("x", np.zeros(2))}, {"x": np.arange(3)}, {})


def test_results_share_nothing_that_can_be_changed():
    first = datasets.dataset_of(DATA, COORDS, {})
    first["mode"].attrs["units"] = "m"
    first.indexes["mode"].name = "other"
    assert_alike(datasets.dataset_of(DATA, COORDS, {}), xr.Dataset(DATA, COORDS))
