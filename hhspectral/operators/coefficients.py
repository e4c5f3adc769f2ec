"""One rank's rows of a model's coefficients."""

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Array, Sparse
from ..models.base.equation import Term
from ..models.views.subdomain import Subdomain


def signed_terms(subdomain: Subdomain, scale: Array | None = None) -> dict[Term, Sparse]:
    """With tones of both signs. Rows and columns are multiplied by ``scale``, given on the own sites. Collective."""
    rows, size = subdomain.rows, subdomain.equation.size
    listed = {term: rows.matrix(term, size) for term in rows.onsite}
    if scale is not None:
        known = subdomain.with_ghosts(scale)
        for matrix in listed.values():
            matrix.data = matrix.data * scale.repeat(np.diff(matrix.indptr)) * known[subdomain.local(matrix.indices)]
    mirrored = {
        (order, -tone): matrix.conj() for (order, tone), matrix in listed.items() if (order, -tone) not in listed
    }
    return dict(sorted((listed | mirrored).items()))


def identity_rows(subdomain: Subdomain) -> Sparse:
    count = subdomain.count
    return sp.csr_array((np.ones(count), subdomain.sites, np.arange(count + 1)), shape=(count, subdomain.equation.size))
