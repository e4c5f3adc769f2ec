"""A network with massless but damped sites, as one that explicit steps can follow.

Such a site's equation, r = C q' + K q = 0, is replaced by r + r'/a = 0, which has the mass C/a. That keeps every mode,
and adds one for each such site, in which r decays at exactly the rate a.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..base.equation import DAMPING, MASS, STIFFNESS
from ..base.matrices import is_diagonal, is_regular_mass
from ..kinds.coefficients import as_arguments
from ..kinds.network import Network

# The added modes decay at this share of the sites' typical rate: fast, but not so fast as to shorten the steps.
_ADDED_RATE = 0.25


class LentMass(NamedTuple):
    network: Network
    #: At which the added modes decay.
    rate: float


def with_lent_mass(network: Network) -> LentMass | None:
    """For a smooth modulation. None unless each massless motion is one site, held by a constant damping."""
    is_light = network.mass.diagonal() == 0
    light, heavy = (sp.diags_array(1.0 * each, format="csr") for each in (is_light, ~is_light))
    friction = network.damping.diagonal()
    if (
        not (friction[is_light] > 0).all()
        or not is_diagonal(light @ network.damping @ light)
        or any((light @ each).count_nonzero() for each in network.damping_modulation.values())
        or not is_regular_mass(network.mass + light)
    ):
        return None
    # Measured from the sites to which its dampers tie it, a light site feels no velocity but its own.
    give = sp.diags_array(is_light / np.where(is_light, friction, 1)) @ network.damping @ heavy
    change, rate = sp.eye_array(network.size, format="csr") - give, _ADDED_RATE * network.typical_rate
    terms = {term: sp.csr_array(change.T @ matrix @ change) for term, matrix in network.matrices.items()}
    terms[MASS, 0] = terms[MASS, 0] + sp.diags_array(is_light * friction / rate)
    for order, tone in [*terms]:
        if order == STIFFNESS and (rows := light @ terms[order, tone] / rate).count_nonzero():
            terms[DAMPING, tone] = terms.get((DAMPING, tone), 0) + rows
            terms[order, tone] = terms[order, tone] - (1j * tone * network.w * rows if tone else 0)
    return LentMass(Network(**as_arguments(terms), w=network.w), rate)
