"""Simulate the recycle plant with U as a random walk, without and with the sensor that `check` advises.

python scripts/figures advice [--hours 800]
"""

import argparse
import sys

import numpy as np

import plantest as pt

U, DRIFT, SETTLING = 3425.6, 3.0, 150.0


def main() -> int:
    """Print the predicted sd, the filter's own, and its RMS error. Gives 1 if the gain is missed by 0.15."""
    parser = argparse.ArgumentParser("scripts/figures advice", description=__doc__)
    parser.add_argument("--hours", type=int, default=800)
    hours = parser.parse_args().hours
    plant, tuning = pt.flowsheets.recycle(), pt.Tuning(track={"reactor.U": {"drift": DRIFT}})
    advice = pt.check(plant, about="reactor.U", tuning=tuning).advice
    best = advice.iloc[0]
    plant.sensor("new", advice.index[0], best["sensor_sd"])
    walk = U + np.cumsum(np.random.default_rng(0).normal(0, DRIFT * 0.02**0.5, 50 * hours + 1))
    run = pt.simulate(plant, hours, changes={"reactor.U": lambda time: walk[round(50 * time)]})
    errors = []
    for label, data, column in (
        ("without", run.data.assign(new=np.nan), "sd_now"),
        ("with", run.data, "sd_then"),
    ):
        result = pt.estimate(plant, data, tuning=tuning)
        errors.append(((result.mean["reactor.U"] - walk).loc[SETTLING:] ** 2).mean() ** 0.5)
        claimed = result.sd["reactor.U"].loc[SETTLING:].mean()
        print(
            f"{label} {advice.index[0]}: predicted {best[column]:.1f}, claimed {claimed:.1f}, RMS {errors[-1]:.1f}"
        )
    gain = 1 - errors[1] / errors[0]
    print(f"gain: predicted {best['gain']:.2f}, simulated {gain:.2f}")
    return int(abs(gain - best["gain"]) > 0.15)


if __name__ == "__main__":
    sys.exit(main())
