"""Run under mpirun by test_own_sites.py, and alone. What ``gather`` leaves on a rank, and what the file then holds."""

import pickle
import sys
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from devices import wye
from oracles import SMALL, random_network

import hhspectral as hh
from hhspectral.backends import world
from hhspectral.planning.runner import answer


def same(found, expected):
    """To rounding, since a parallel LU does not repeat itself bit for bit."""
    xr.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-12)
    for name, variable in expected.variables.items():
        assert (found[name].attrs, found[name].dtype.kind) == (variable.attrs, variable.dtype.kind)
    assert found.attrs.keys() == expected.attrs.keys()
    assert found.model == expected.model


def check_own_sites(analysis, model, **options):
    comm, size = world(), model.network().size
    whole = analysis(model, gather=True, **options)
    hh.save(whole, "whole.nc")
    own = analysis(model, gather="own", **options)
    assert own.site.values.tolist() == [*range(*comm.cuts(size)[comm.rank : comm.rank + 2])]
    for name, values in whole.items():
        place = {"x": own.site_x, "y": own.site_y} if "x" in values.dims else {"site": own.site}
        np.testing.assert_allclose(own[name], values.isel(place, missing_dims="ignore"), rtol=1e-7, atol=1e-12)
    hh.save(own, "own.nc")
    same(hh.load("own.nc"), hh.load("whole.nc"))
    return own


def check_all():
    holed = SMALL.replace(missing=[(0, 0), (2, 0), (2, 1), (1, 2), (SMALL.nx - 1, SMALL.ny - 1)])
    drive = np.exp(1j * np.arange(holed.network().size))
    own = check_own_sites(hh.steady_state, holed, drive=drive)
    check_own_sites(hh.steady_state, SMALL)
    check_own_sites(hh.steady_state, wye(), pump="a", frequency=6e9)
    check_own_sites(hh.steady_state, random_network(1, 1), pump=0, frequency=3.0)
    # Two searches agree on a shape only to their tolerance, so both results are made from the first one's modes.
    first = {}
    with mock.patch("hhspectral.analysis.modes.answer", lambda job: first.setdefault("modes", answer(job))):
        check_own_sites(hh.floquet_modes, holed, near=0.4, count=3)
    check_own_sites(hh.floquet_modes, random_network(0, 7))
    chain = hh.Network(mass=1, stiffness=np.linspace(1, 3, 5), damping=0.01, w=2, modulation={1: 0.2})
    assert "mode_intensity" in check_own_sites(hh.stability, chain, method="search", periods=300)
    assert "mode_intensity" not in hh.stability(chain, method="search", periods=300, gather=False)

    whole = hh.steady_state(holed, drive=drive, out="whole.nc")
    for gather in ("own", False):
        state = hh.steady_state(holed, drive=drive, gather=gather, out="out.nc")
        same(hh.load("out.nc"), hh.load("whole.nc"))
    same(pickle.loads(pickle.dumps(state)), whole.drop_vars("displacement"))
    assert state.isel(site=slice(None, None, -2)).site_y.values.tolist() == whole.site_y.values[::-2].tolist()
    assert state.sel(site=4).site_x == whole.site_x[4]
    assert "u" not in hh.floquet_modes(holed, gather=False, out="out.nc")
    assert hh.load("out.nc").u.sizes["site"] == len(drive)

    for misuse in (
        hh.plot,
        hh.edge_observables,
        lambda own: hh.write_csv(own, "a.csv"),
        lambda own: hh.animate(own, "a.gif"),
    ):
        with pytest.raises(hh.InputError, match="only one rank's sites"):
            misuse(own)
    with pytest.raises(hh.InputError, match="all its sites"):
        hh.save(own.isel(site=slice(1, None)), "part.nc")
    with pytest.raises(hh.InputError, match="gather must be"):
        hh.steady_state(SMALL, gather="mine")


if __name__ == "__main__":
    check_all()
    sys.stdout.write("the parts make the whole\n")
