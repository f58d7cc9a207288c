"""Put together what adapts a running filter."""

from plantest.estimators.ekf import AdapterFactory
from plantest.runs.settings import Settings


def adapters(settings: Settings) -> list[AdapterFactory]:
    """The adapters of each filter, in the order in which they act."""
    factories: list[AdapterFactory] = []
    return factories
