"""Run a study of four estimators on an exothermic reactor, and choose one from its report."""

from pathlib import Path

import casadi as ca

import plantest as pt

unit = pt.Unit("reactor")
cA = unit.state("cA", 0.88, noise=0.02, bounds=(0, None), unit="kmol/m3")
T = unit.state("T", 324.0, noise=1.0, unit="K")
coolant = unit.input("coolant", 298.0, unit="K")
rate = 7.2e10 * ca.exp(-8750 / T) * cA  # kmol/m3/min
unit.derivative(cA, 1.0 - cA - rate)
unit.derivative(T, 350 - T + 209 * rate + 2.09 * (coolant - T))

plant = pt.Flowsheet(time_unit="min", start="steady", dt=0.5)
plant.add(unit)
plant.input("TT1", "reactor.coolant", excitation=(290, 301))
plant.sensor("TT2", "reactor.T", sd=0.3)

if __name__ == "__main__":
    out = Path("out/choose_estimator")
    grid = {"method": ["central", "ukf", "euler", "kalman"]}
    study = pt.study({"plant": plant, "duration": 100, "seeds": 5, "grid": grid}, keep=out)
    study.save(out)
    study.report(out / "report.html")
    print(study)
