import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import hhspectral as hh
from hhspectral.floquet.bounds.riccati import riccati_bound
from hhspectral.models.views.subdomain import Subdomain


@settings(max_examples=60)
@given(
    natural=st.floats(1, 12),
    depth=st.floats(0, 0.3),
    coupling=st.floats(0, 0.1),
    seed=st.integers(0, 99),
    loss=st.floats(0, 0.05),
)
def test_the_screen_never_understates_growth(natural, depth, coupling, seed, loss):
    """On parametric resonances on purpose: twice the frequency is close to a multiple of w."""
    random, square = np.random.default_rng(seed), (round(2 * natural) / 2) ** 2
    bonds = coupling * square * (np.eye(3, k=1) + np.eye(3, k=-1))
    tone = np.diag(depth * square / 2 * np.exp(2j * np.pi * random.random(3))) + 0.2 * bonds
    network = hh.Network(
        mass=1,
        stiffness=square * np.eye(3) + bonds,
        damping=loss * random.random(3),
        w=1,
        modulation={1 + seed % 2: tone},
    )
    assert riccati_bound(network, Subdomain(network)) >= float(hh.stability(network).growth_rate) - 1e-9
