"""The same EKF built from other libraries. Each gives its seconds, means and sds for a simulated run."""

import time
import warnings

import casadi as ca
import numpy as np
import pandas as pd
from filterpy.kalman import ExtendedKalmanFilter
from scipy.linalg import expm

from plantest import Flowsheet
from plantest.arrays import Array
from plantest.numerics.steady import started

Run = tuple[float, pd.DataFrame, pd.DataFrame]
EXACT_SENSOR = 1e-14  # the variance that stands in for zero, which the peers cannot invert


class Model:
    """A flowsheet without algebraic variables, as f(x, u) and h(x) with its parameters filled in."""

    def __init__(self, plant: Flowsheet) -> None:
        self.system = system = started(plant)[1]
        self.x, self.u = ca.SX.sym("x", len(system.states)), ca.SX.sym("u", len(system.inputs))
        self.f, self.h = self.equations(self.x, self.u)
        self.x0 = np.array([state.value for state in system.states])
        self.P0 = np.diag([state.sd**2 for state in system.states])
        self.Q = np.diag([state.noise**2 for state in system.states])
        self.R = np.diag([max(sensor.sd**2, EXACT_SENSOR) for sensor in system.sensors])

    def equations(self, x: ca.SX, u: ca.SX) -> tuple[ca.SX, ca.SX]:
        parameters = [parameter.value for parameter in self.system.parameters]
        rates, _, _, readings, *_ = self.system.function(ca.vertcat(x, u, *parameters))
        return rates, readings

    def columns(self, data: pd.DataFrame) -> tuple[Array, Array, float]:
        tags = ([tag.tag for tag in tags] for tags in (self.system.inputs, self.system.sensors))
        inputs, readings = (data[names].to_numpy() for names in tags)
        return inputs, readings, float(data.index[1] - data.index[0])

    def frame(self, rows: list[Array], data: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(rows, data.index, [state.name for state in self.system.states])


def filterpy(model: Model, data: pd.DataFrame) -> Run:
    """The baseline: FilterPy's EKF, CVODES for the mean, SciPy's exponential of the Jacobian, and Q dt."""
    inputs, readings, dt = model.columns(data)
    problem = {"x": model.x, "p": model.u, "ode": model.f}
    integrator = ca.integrator("mean", "cvodes", problem, 0, dt)
    jacobian = ca.Function("A", [model.x, model.u], [ca.jacobian(model.f, model.x)])
    H = ca.evalf(ca.jacobian(model.h, model.x)).full()  # the bundled plants' sensors read states

    class Filter(ExtendedKalmanFilter):
        def predict_x(self, u: Array) -> None:
            self.x: Array = integrator(x0=self.x, p=u)["xf"].full().ravel()

    ekf = Filter(len(model.x0), len(H))
    ekf.x, ekf.P, ekf.Q, ekf.R = model.x0.copy(), model.P0.copy(), model.Q * dt, model.R
    means, sds, start = [], [], time.perf_counter()
    for k, reading in enumerate(readings):
        if k:
            ekf.F = expm(jacobian(ekf.x, inputs[k - 1]).sparse().toarray() * dt)
            ekf.predict(inputs[k - 1])
        ekf.update(reading, lambda _: H, lambda x: H @ x)
        means.append(ekf.x.copy())
        sds.append(np.sqrt(np.abs(np.diag(ekf.P))))
    return time.perf_counter() - start, model.frame(means, data), model.frame(sds, data)


def do_mpc(model: Model, data: pd.DataFrame) -> Run:
    """do-mpc's EKF, which integrates the covariance along with the state."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import do_mpc as library

    inputs, readings, dt = model.columns(data)
    theirs = library.model.Model("continuous")
    x, u = theirs.set_variable("_x", "x", model.x.shape), theirs.set_variable("_u", "u", model.u.shape)
    f, h = model.equations(x, u)
    theirs.set_rhs("x", f)
    theirs.set_meas("y", h)
    theirs.setup()
    ekf = library.estimator.EKF(theirs)
    ekf.settings.t_step = dt
    ekf.setup()
    ekf.x0, ekf.P0 = model.x0, model.P0
    ekf.set_initial_guess()
    means, sds, start = [model.x0], [np.sqrt(np.diag(model.P0))], time.perf_counter()
    for applied, reading in zip(inputs, readings[1:], strict=False):
        means.append(np.ravel(ekf.make_step(reading[:, None], applied[:, None], model.Q, model.R)))
        sds.append(np.sqrt(np.abs(np.diag(ekf.P0))))
    return time.perf_counter() - start, model.frame(means, data), model.frame(sds, data)
