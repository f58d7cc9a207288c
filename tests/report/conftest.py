import pytest

import plantest as pt
from tests.plants import tanks


@pytest.fixture(scope="session")
def simulated():
    """Two tanks for 1,001 rows."""
    return pt.simulate(tanks(), 100, seed=1)


@pytest.fixture(scope="session")
def result(simulated):
    """Their estimate by a filter that is right."""
    return pt.estimate(tanks(), simulated.data)
