"""One awkward system of each class. The version-1 fixtures hold these, so never change them."""

import numpy as np
import scipy.sparse as sp

from statespace import LTISystem, LTVSystem, PeriodicSystem
from tests.statespace.files.writers import SPARSE, A, B, C, D

EXAMPLES = {
    "lti": LTISystem(**SPARSE, dt=0.1),
    # The number of states goes 0, 2, 4, 1.
    "ltv": LTVSystem(
        [np.zeros((2, 0)), sp.csc_array(A[:, :2]), A[:1]],
        [B[:2], B, B[:1]],
        [np.zeros((3, 0)), C[:, :2], C],
        D,
        dt=0.25,
    ),
    "periodic": PeriodicSystem(sp.csc_array(A / 8), [B, 2 * B, B], C, dt=2.0),
}
