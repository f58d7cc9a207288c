"""What the filter of a part is under every exchange: an EKF that can start again."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plantest.distributed.tree import Branch
from plantest.distributed.workspace import Status
from plantest.errors import DivergenceError
from plantest.estimators.contract import Event, Saved
from plantest.estimators.ekf import AdapterFactory, Ekf

RESTART_SDS = 10.0  # times the initial sds
MOST_RESTARTS = 3


@dataclass(frozen=True)
class Scheme:
    """How every filter works. Without `correlated`, neighbours use each other's means alone.

    The rest is of the whole plant: its number of `states`, whether a part has an algebraic variable or an output
    that depends on an inlet, and the `periods` of its discrete-time units.
    """

    correlated: bool = True
    gain_factor: float = 1.0
    screen: bool = True
    adapters: Sequence[AdapterFactory] = ()
    smooth: bool = False
    states: int = 0
    reports_inlets: bool = False
    periods: Sequence[float] = ()


class PartEkf(Ekf):
    """Its vector is the part's states, and then its inlets."""

    def __init__(self, branch: Branch, scheme: Scheme) -> None:
        self.part, self.status = branch.part, Status()
        self.columns = type(branch.columns)(*map(np.array, branch.columns))  # Ray's arrays are read-only
        super().__init__(
            self.part.system, screen=scheme.screen, gain_factor=scheme.gain_factor, adapters=scheme.adapters
        )

    def restart(self, error: DivergenceError, time: float) -> None:
        """Go back to the initial states with wide error bars, and sit this row out. Raise if that is no use."""
        system, states = self.system, len(self.system.states)
        error.time, status = time, self.status.read()
        if status.lost or status.restarts + 1 > MOST_RESTARTS:
            raise error
        self.status.write(lost=True, restarts=status.restarts + 1)
        start, driven = system.point(), self.point[states : system.input_slice.stop]
        np.copyto(start[states : system.input_slice.stop], driven, where=np.isfinite(driven))
        self.point[:] = self.prior[:] = start
        self.covariance[:] = np.diag([(RESTART_SDS * v.sd) ** 2 for v in system.states + system.inlets])
        self.events.append(Event(time, "restart", error.variable))

    def raise_divergence(self) -> None:
        """As `Ekf.raise_divergence`, with the outlets."""
        flow = self.flow
        flow.require_finite(self.point)
        flow.settle(self.point)
        values, jacobian = flow.linearised(flow.functions.outlets, self.point)
        for k in np.flatnonzero(~np.isfinite(values + jacobian.sum(axis=1))):
            raise DivergenceError(self.system.outlets[k], "is no longer a finite number")
        super().raise_divergence()

    def save(self) -> Saved:
        """As `Estimator.save`."""
        return super().save() | {"status": np.array(list(vars(self.status.read()).values()), dtype=float)}

    def load(self, saved: Saved) -> None:
        """As `Estimator.load`."""
        super().load(saved)
        lost, restarts, fresh, diverged = saved["status"].tolist()
        self.status.write(lost=bool(lost), restarts=restarts, fresh=bool(fresh), diverged=bool(diverged))
