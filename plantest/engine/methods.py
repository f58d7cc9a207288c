"""The table of estimation methods."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from plantest.distributed.grouping import Group
from plantest.distributed.held import held_partition
from plantest.distributed.installed import require_ray
from plantest.distributed.part_ekf import Scheme
from plantest.distributed.partition import Part, partition
from plantest.distributed.runners import network
from plantest.distributed.tree import Branch, grow
from plantest.engine.adapting import adapters
from plantest.engine.settings import Settings
from plantest.errors import InputError, listed, suggest
from plantest.estimators.contract import Runner, Single
from plantest.estimators.ekf import AdapterFactory, Ekf
from plantest.estimators.smoother import Smoother
from plantest.estimators.smoother.backward import BackwardPass
from plantest.model.description import describe
from plantest.model.flowsheet import Flowsheet
from plantest.model.memo import Memo
from plantest.model.system import System
from plantest.numerics.flow import Flow

MOST_CENTRAL_STATES = 3000
THESIS_GAIN_FACTOR = 0.7
_trees = Memo[list[Branch]](4)
_partitions = Memo[list[Part]](2)  # a run asks for its parts again when it ends

# Each takes the plant, tuned and started, with its system, and imports what only it needs.
Method = Callable[[Flowsheet, System, Settings], Runner]


def _smoothing(settings: Settings, others: Sequence[AdapterFactory]) -> Sequence[AdapterFactory]:
    return [partial(BackwardPass, others=others)] if settings.smooth else others


def _whole(kind: type[Ekf], system: System, settings: Settings, others: Sequence[AdapterFactory]) -> Runner:
    """One filter of the whole plant, of a kind that can be smoothed."""
    runner = Single(kind(system, screen=settings.screen, adapters=_smoothing(settings, others)))
    return Smoother(runner) if settings.smooth else runner


def _central(plant: Flowsheet, system: System, settings: Settings) -> Runner:
    return _whole(Ekf, system, settings, adapters(plant, settings))


def _euler(plant: Flowsheet, system: System, settings: Settings) -> Runner:
    from plantest.estimators.euler import Euler

    return _whole(Euler, system, settings, adapters(plant, settings))


def _square_root(plant: Flowsheet, system: System, settings: Settings) -> Runner:
    from plantest.estimators.square_root import SquareRoot

    return _whole(SquareRoot, system, settings, adapters(plant, settings))


def _ukf(plant: Flowsheet, system: System, settings: Settings) -> Runner:
    from plantest.estimators.ukf import Ukf

    return _whole(Ukf, system, settings, adapters(plant, settings))


def _mhe(plant: Flowsheet, system: System, settings: Settings) -> Runner:
    from plantest.estimators.mhe import Mhe

    return Single(Mhe(system, horizon=settings.horizon, screen=settings.screen))


def _particle(plant: Flowsheet, system: System, settings: Settings) -> Runner:
    from plantest.estimators.particle import Particle

    return Single(Particle(system, particles=settings.particles, seed=settings.seed, screen=settings.screen))


def _kalman(plant: Flowsheet, system: System, settings: Settings) -> Runner:
    from plantest.estimators.kalman import tangent

    return _whole(Ekf, tangent(system), settings, ())


def _stationary(plant: Flowsheet, system: System, settings: Settings) -> Runner:
    from plantest.estimators.kalman import tangent

    return _luenberger(plant, tangent(system), settings)


def _luenberger(plant: Flowsheet, system: System, settings: Settings) -> Runner:
    from plantest.analysis.linearise import linear_model
    from plantest.estimators.observer import FixedGain

    return Single(FixedGain(system, linear_model(system), settings.poles, settings.screen))


def _open_loop(plant: Flowsheet, system: System, settings: Settings) -> Runner:
    return Single(Ekf(system, screen=False, gain_factor=0.0))


def _polynomial(plant: Flowsheet, system: System, settings: Settings) -> Runner:
    from plantest.estimators.polynomial import Polynomial

    return Single(Polynomial(system, settings.order, settings.prior, settings.screen))


def filters_of(plant: Flowsheet, system: System, settings: Settings) -> tuple[Group, ...]:
    """The units in each filter of the distributed method. Other methods have none."""
    return (
        tuple(part.units for part in _parts(plant, system, settings))
        if settings.method == "distributed"
        else ()
    )


def unheard_notes(plant: Flowsheet, system: System, settings: Settings) -> list[str]:
    """For a run that learns noise levels: a note on the filters that have noise, and no sensor to learn it from."""
    if settings.method != "distributed":
        return []
    parts = _parts(plant, system, settings)
    unheard = [p.name for p in parts if not p.system.sensors and any(v.noise for v in p.system.states)]
    note = (
        f"The noise of {listed(unheard, 8)} was not learnt, because each filter learns from its own sensors. If that "
        "noise is wrong, it is blamed on other units. Join such a unit to one with sensors, with --group."
    )
    return [note] if unheard else []


def blind_notes(system: System, settings: Settings) -> tuple[str, ...]:
    """A note if the plant has switches, and the method does not allow for them."""
    if (
        settings.method not in ("kalman", "stationary", "polynomial", "open-loop")
        or not Flow(system).switches
    ):
        return ()
    if settings.method == "open-loop":
        return ("The model alone follows its switches, but its error bars hold only while none is near.",)
    return (
        f"The plant's equations jump at a switch, which the method {settings.method} cannot see. Its estimates "
        "and error bars hold only while no switch changes. Use --method central.",
    )


def tree_of(plant: Flowsheet, system: System, settings: Settings) -> tuple[list[Branch], Scheme]:
    """The filters of the distributed method, and how they work."""
    means = settings.exchange == "means"
    parts = _parts(plant, system, settings)
    scheme = Scheme(
        correlated=not means,
        gain_factor=settings.gain_factor or (THESIS_GAIN_FACTOR if means else 1.0),
        screen=settings.screen,
        adapters=adapters(plant, settings),
        smooth=settings.smooth,
        states=len(system.states),
        reports_inlets=any(part.reports_inlets for part in parts),
        periods=sorted({state.period for state in system.states} - {0.0}),
    )
    # A tree follows from the parts' structure alone.
    branches = _trees.get(
        (system.function, *((p.units, p.system.function) for p in parts)), lambda: grow(parts, system)
    )
    return [replace(branch, part=part) for branch, part in zip(branches, parts, strict=True)], scheme


def _parts(plant: Flowsheet, system: System, settings: Settings) -> list[Part]:
    cut = held_partition if settings.exchange == "means" else partition
    return _partitions.get((cut, system, describe(plant).groups), lambda: cut(plant, system))


def _distributed(plant: Flowsheet, system: System, settings: Settings) -> Runner:
    from plantest.distributed.remote import RemoteNetwork

    if settings.on_ray:
        require_ray("Leave out backend, address and actors: one process gives the same estimates.")
    branches, scheme = tree_of(plant, system, settings)
    runner: Runner = (
        RemoteNetwork(branches, scheme, settings.address, settings.actors)
        if settings.on_ray
        else network(branches, scheme)
    )
    return Smoother(runner, [branch.columns.target for branch in branches]) if settings.smooth else runner


METHODS: dict[str, Method] = {
    "central": _central,
    "distributed": _distributed,
    "euler": _euler,
    "square-root": _square_root,
    "ukf": _ukf,
    "mhe": _mhe,
    "particle": _particle,
    "kalman": _kalman,
    "stationary": _stationary,
    "luenberger": _luenberger,
    "open-loop": _open_loop,
    "polynomial": _polynomial,
}


def require_method(plant: Flowsheet, settings: Settings) -> None:
    """Refuse, before any work, a method that does not exist or does not suit the plant or the settings."""
    method = settings.method
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}.{suggest(str(method), METHODS)}")
    for name, methods in settings.foreign().items():
        flag = name.replace("_", "-")
        raise InputError(f"--{flag} is for --method {' or '.join(methods)}, not for {method}.")
    if settings.smooth and (settings.exchange == "means" or settings.gain_factor not in (None, 1)):
        raise InputError(
            "--smooth weighs later readings by the filter's covariances, and these are not those of a Kalman "
            "filter with --exchange means or a --gain-factor. Leave those out."
        )
    states = describe(plant).state_count
    if method != "distributed" and states > MOST_CENTRAL_STATES:
        raise InputError(
            f"{plant.name} has {states:,} states, and the method {method} takes {MOST_CENTRAL_STATES:,} at "
            "most, because its cost grows with their cube. Use --method distributed."
        )
