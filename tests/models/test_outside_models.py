"""Models that the package has never seen."""

from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr

import hhspectral as hh


@dataclass(frozen=True)
class Ring:
    """Beads on a ring of springs, all modulated together."""

    beads: int = 6
    spring: float = 0.2
    depth: float = 0.0

    def network(self):
        shift = np.roll(np.eye(self.beads), 1, axis=1)
        stiffness = (1 + 2 * self.spring) * np.eye(self.beads) - self.spring * (shift + shift.T)
        return hh.Network(mass=1, damping=0.1, stiffness=stiffness, w=2, modulation={1: self.depth / 2})

    def layout(self):
        angles = 2 * np.pi * np.arange(self.beads) / self.beads
        names = [f"bead {number}" for number in range(self.beads)]
        return hh.SiteLayout(self.beads, names=names, positions=np.column_stack([np.cos(angles), np.sin(angles)]))

    def default_drive(self):
        return hh.DefaultDrive(pump="bead 0", frequency=1.0)

    def units(self):
        return hh.Units(time="s", coordinate="m")


def test_it_is_solved_swept_and_plotted(folder):
    state = hh.steady_state(Ring(), detuning=0.1)
    waves = 1 + 0.4 * (1 - np.cos(2 * np.pi * np.arange(6) / 6))
    assert state.amplitude.values[0] == pytest.approx((1 + 1.1 / 1.4**0.5) * np.mean(1 / (waves - 1.21 - 0.11j)))
    assert (state.amplitude.units, state.site_name.values[3], state.site_x.values[3]) == ("m", "bead 3", -1)
    assert hh.plot(state, "state.png").axes[0].collections[0].get_offsets()[3].tolist() == pytest.approx([-1, 0])

    # The uniform mode is Mathieu's equation on its first resonance, which grows at depth/4 less the loss.
    swept = hh.sweep(hh.stability, Ring(), over={"depth": [0.1, 0.3]}, out="swept.nc")
    assert swept.growth_rate.values == pytest.approx([0.025 - 0.05, 0.075 - 0.05], abs=1e-3)
    assert hh.plot(swept, "swept.png").axes[0].get_ylabel() == "growth rate (1/s)"
    assert hh.model_of(hh.load("swept.nc")).size == 6
    with pytest.raises(hh.InputError, match="other parameters"):
        hh.sweep(hh.stability, Ring(spring=0.3), over={"depth": [0.1, 0.3]}, out="swept.nc")


def test_sites_on_a_grid_give_results_on_that_grid():
    class Tiles(Ring):
        def layout(self):
            return hh.SiteLayout.grid(2, 4, missing=[(0, 1), (1, 3)])

    state, flat = hh.steady_state(Tiles(), pump=(1, 0), frequency=1.1), hh.steady_state(Ring(), pump=3, frequency=1.1)
    assert state.amplitude.dims == ("x", "y")
    assert state.amplitude.values[[0, 0, 0, 1, 1, 1], [0, 2, 3, 0, 1, 2]] == pytest.approx(flat.amplitude.values)


def test_a_model_that_names_its_sites_by_methods():
    class Lettered:
        description = Ring().network().description
        network = Ring().network
        layout = units = "anything"

        def site_index(self, site, field):
            return "abcdef".index(site)

        def site_labels(self):
            return {"letter": np.array(list("abcdef"))}

    state = hh.steady_state(Lettered(), pump="c", frequency=1.1)
    assert state.letter.values[2] == "c"
    xr.testing.assert_equal(state.drop_vars("letter"), hh.steady_state(Ring().network(), pump=2, frequency=1.1))
