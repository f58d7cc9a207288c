"""The share of a row in which a filter needs its neighbour's result first, so that more actors cannot shorten it."""

import time
from collections import defaultdict
from collections.abc import Sequence
from unittest.mock import PropertyMock, patch

import pandas as pd

import plantest as pt
from plantest.distributed import subtree, sweeps
from plantest.distributed.warming import warm_up

UNHURRIED = (sweeps.absorb,)  # it runs with the sweeps, but in any order


def shares(plant: pt.Flowsheet, data: pd.DataFrame) -> pd.Series:
    """Each sweep's share of the distributed filter's time, in one process."""
    seconds = defaultdict[str, float](float)

    def timed(kernels: Sequence[subtree.Kernel], segment: subtree.Segment) -> None:
        for kernel in kernels:
            start = time.perf_counter()
            kernel(segment.nodes)
            if kernel not in UNHURRIED:
                seconds[kernel.__name__] += time.perf_counter() - start

    warm_up(True)
    unfused = PropertyMock(return_value=None)
    with (
        patch.object(subtree, "run_kernels", timed),
        patch.object(subtree.Subtree, "whole", unfused, create=True),
    ):
        result = pt.estimate(plant, data, method="distributed")
    return pd.Series(seconds) / result.filter_seconds
