"""Ready plants. Each function returns a `plantest.Flowsheet`, and its name is a PLANT on the command line."""

from plantest.flowsheets._bsm1 import bsm1
from plantest.flowsheets._gaslift import gaslift
from plantest.flowsheets._purge import purge
from plantest.flowsheets._recycle import recycle
from plantest.flowsheets._site import site
from plantest.flowsheets._tclab import tclab

__all__ = ["bsm1", "gaslift", "purge", "recycle", "site", "tclab"]
