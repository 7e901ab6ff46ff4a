"""pandapower's power flow of a network as it is given, radial or not."""

import copy
import warnings

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from feederplan.errors import input_error


def solved(net: pandapowerNet) -> pandapowerNet | None:
    """A copy with results, or None if there is no solution."""
    result = copy.deepcopy(pandapowerNet({k: v for k, v in net.items() if k != "profiles"}))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            pp.runpp(result, numba=False, max_iteration=30)
        except (pp.LoadflowNotConverged, FloatingPointError, np.linalg.LinAlgError):
            return None
        except Exception as error:  # tables that no contract covers fail in ways of their own
            raise input_error(f"pandapower cannot work with this network: {error!r}") from error
    return result
