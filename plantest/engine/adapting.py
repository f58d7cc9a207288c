"""Put together what adapts a running filter."""

from dataclasses import dataclass, field
from functools import partial

from plantest.engine.settings import Settings
from plantest.estimators.ekf import AdapterFactory
from plantest.model.description import describe
from plantest.model.flowsheet import Flowsheet
from plantest.tracking.tracker import Tracker
from plantest.tuning.recursive import RecursiveAls


@dataclass(frozen=True)
class Collecting(Settings):
    """The settings of a pass of batch tuning, whose filters each get a `collector`."""

    collector: AdapterFactory = field(kw_only=True, metadata={"type": object, "only": ()})


def adapters(plant: Flowsheet, settings: Settings) -> list[AdapterFactory]:
    """The adapters of each filter, in the order in which they act."""
    factories: list[AdapterFactory] = [settings.collector] if isinstance(settings, Collecting) else []
    if settings.adapt:
        factories.append(partial(RecursiveAls, window=settings.window, forgetting=settings.forgetting))
    # Reopening would hide from batch tuning that a drift is too low.
    if describe(plant).tracked and not isinstance(settings, Collecting):
        forgetting = settings.forgetting if settings.adapt else None
        factories.append(partial(Tracker, time_unit=plant.time_unit, forgetting=forgetting))
    return factories
