import numpy as np
import pytest

import plantest as pt
from plantest.engine.settings import Settings
from plantest.engine.setup import set_up
from plantest.estimators.contract import Estimator, Record
from plantest.estimators.ekf import Ekf
from plantest.flowsheets import purge
from tests.plants import analysed_tanks, electrode, oscillator, untidy_record


def sampled():
    """A tank whose valve is set every 0.7 s, by a controller that is a discrete-time unit."""
    tank, controller, plant = pt.Unit("tank"), pt.Unit("controller", period=0.7), pt.Flowsheet("s", dt=0.5)
    level, opening = tank.state("level", 1.0, noise=0.05), controller.state("opening", 0.5, noise=0.01)
    tank.derivative(level, 0.5 - tank.inlet("valve", ["u"]).u * level**2)
    tank.outlet("signal", h=level)
    controller.update(opening, 0.5 * opening + 0.3 * controller.inlet("signal", ["h"]).h)
    controller.outlet("valve", u=opening)
    plant.add(tank, controller)
    plant.connect("tank.signal", "controller.signal")
    plant.connect("controller.valve", "tank.valve")
    plant.sensor("LT", "tank.level", 0.05)
    return plant


@pytest.mark.parametrize("make", [oscillator, analysed_tanks, electrode, sampled, purge])
def test_a_block_gives_the_numbers_of_its_rows_one_by_one_and_needs_no_python(make, monkeypatch):
    plant = make()
    setup = set_up(plant, untidy_record(plant, 60) if make is analysed_tanks else uneven(plant), Settings())
    rows = setup.schedule().rows
    singly, at_once = (Record.of(setup.system, len(rows)).flat for _ in range(2))
    Estimator.run(Ekf(setup.system), rows, singly)
    monkeypatch.setattr(Ekf, "predict", None)
    Ekf(setup.system).run(rows, at_once)
    np.testing.assert_array_equal(at_once, singly)
    assert np.isfinite(at_once[:, 0]).all() and np.ptp(at_once[:, : len(setup.system.states)]) > 0


def uneven(plant):
    dt = plant.dt or 0.1
    data = pt.simulate(plant, 60 * dt, dt, seed=1).data
    return data[np.random.default_rng(0).random(len(data)) < 0.7]
