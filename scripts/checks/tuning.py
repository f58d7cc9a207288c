"""The long checks of noise tuning, whose figures are in docs/tuning.md.

Exits with status 1 if a bound is missed. Times are processor times.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import plantest as pt
from plantest import als
from plantest.model.description import describe
from plantest.model.tuning import tuned as with_tuning
from scripts.worked import noise

METHODS = ("central", "distributed")
SHEET = {"reactor.h": 0.03, "reactor.c?": 0.02, "reactor.T*": 1.0, "*.M[0-9]*": 0.03, "*.x*": 0.001}
SENSORS = {"LT101": 0.05, "TT101": 0.1}
Finding = tuple[str, bool]


def three_states(args: argparse.Namespace) -> Iterator[Finding]:
    """The example of Odelson, Rajamani and Rawlings, 200 times."""
    system = noise.three_states(0.5, 0.1)
    G, truth, random, fits = noise.PATH.ravel(), np.array([0.5, 0.1]), np.random.default_rng(args.seed), []
    for _ in range(200):
        x, readings = np.zeros(3), []
        for w, v in random.normal(size=(1000, 2)) * np.sqrt(truth):
            readings.append(system.C[0] @ x + v)
            x = system.A @ x + G * w
        fits.append(als(system, {"y1": readings}, Q=0.2, R=0.4, G=G, lags=15).levels)
    for (name, levels), true in zip(pd.concat(fits).groupby("level"), truth, strict=True):
        mean, error = levels["value"].mean(), levels["value"].sem()
        covered = ((levels["low"] <= true) & (true <= levels["high"])).mean()
        text = f"{name}: mean {mean:.4f} +- {error:.4f} for {true}, covered in {covered:.1%}"
        yield text, abs(mean - true) <= 3 * error and covered >= 0.9


def _scaled(factors: np.ndarray) -> pt.Tuning:
    sds = {name: sd * factor for (name, sd), factor in zip((SHEET | SENSORS).items(), factors, strict=True)}
    return pt.Tuning({name: sds[name] for name in SHEET}, {name: sds[name] for name in SENSORS})


def recycle(args: argparse.Namespace) -> Iterator[Finding]:
    """15,000 rows, from sds that are ten times off; first the plant's own true levels, then up to 3 times others."""
    random = np.random.default_rng(args.seed)
    for case in range(args.cases):
        factors = 3.0 ** random.uniform(-1, 1, 7) if case else np.ones(7)
        guess = _scaled(factors * 10.0 ** random.choice([-1, 1], 7))
        plant = with_tuning(pt.flowsheets.recycle(), _scaled(factors))
        history, fresh = (pt.simulate(plant, hours, seed=int(random.integers(2**31))) for hours in (300, 200))
        declared = describe(plant)
        true = pd.Series({name: v.noise for name, v in declared.variables().items() if v.kind == "state"})
        exact = [sensor.measures for sensor in declared.sensors.values() if not sensor.sd]
        scored = true.index[true > 0].difference(exact)
        true = pd.concat([true, pd.Series({tag: sensor.sd for tag, sensor in declared.sensors.items()})])

        start = time.process_time()
        tuned = pt.tune(plant, history.data, tuning=guess, method=args.method)
        seconds, levels = time.process_time() - start, tuned.levels
        yield f"case {case}: {tuned.passes} passes in {seconds:.0f} s", seconds < 120
        sd = true[[members[0] for members in levels["members"]]].to_numpy()
        off, held = (levels["value"] / sd - 1).abs(), (levels["low"] <= sd) & (sd <= levels["high"])
        text = f"  worst sd {off.max():.1%} off ({off.idxmax()}); {held.sum()} of {len(held)} intervals hold"
        yield text, ((off <= 0.15) | held).all()

        best, ours = (
            pt.estimate(plant, fresh.data, tuning=t, method=args.method) for t in (None, tuned.tuning)
        )
        least, squared = (((run.mean - fresh.truth)[scored] ** 2).mean() for run in (best, ours))
        ratio, honesty = np.sqrt(squared / least), (squared / (ours.sd[scored] ** 2).mean()).mean()
        text = f"  RMSE over the true filter's: mean {ratio.mean():.4f}, worst {ratio.max():.4f}"
        yield text, ratio.mean() <= 1.02 and ratio.max() <= 1.1
        yield f"  true over claimed variance {honesty:.2f}", 0.8 <= honesty <= 1.3


def adapt(args: argparse.Namespace) -> Iterator[Finding]:
    """The noise of TT101 triples after 100 h of 200."""
    plant = pt.flowsheets.recycle()
    run = pt.simulate(plant, 200, seed=args.seed)
    data, true = run.data.copy(), run.truth["reactor.T"]
    data.loc[100:, "TT101"] = true + 3 * (data["TT101"] - true)
    for method in METHODS:
        pt.estimate(plant, data.iloc[:100], method=method, adapt=True)  # compiles
        seconds, results = {False: np.inf, True: np.inf}, {}
        for adapting in (False, True) * 2:
            start = time.process_time()
            results[adapting] = pt.estimate(plant, data, method=method, adapt=adapting)
            seconds[adapting] = min(seconds[adapting], time.process_time() - start)
        sd = results[True].levels["TT101"]
        before, after, delay = sd.loc[50:100].mean(), sd.loc[150:].mean(), sd.index[sd > 0.255].min() - 100
        text = f"{method}: sd {before:.3f} before, {after:.3f} after, and within 15% after {delay:.0f} h"
        yield text, abs(before / 0.1 - 1) < 0.15 and abs(after / 0.3 - 1) < 0.15
        fixed, adapted = ((results[k].normalised_innovations["TT101"].loc[150:] ** 2).mean() for k in results)
        yield f"  squared normalised innovation {adapted:.2f}, and {fixed:.2f} without", 0.9 < adapted < 1.1
        yield (
            f"  {seconds[True] / seconds[False]:.2f} times the run time",
            seconds[True] <= 2 * seconds[False],
        )


def tclab(args: argparse.Namespace) -> Iterator[Finding]:
    """Tune on each half of J. Hedengren's measured runs, and score the other half."""
    warnings.filterwarnings("ignore", "These data cannot determine")
    plant = pt.flowsheets.tclab()
    files = sorted(args.tclab.glob("*.csv"))
    if not files:
        yield f"no data in {args.tclab}; name the folder with --tclab", False
    for file in files:
        data = pt.estimate(plant, file).data
        halves = {"first": data.iloc[: len(data) // 2], "second": data.iloc[len(data) // 2 :]}
        for taught, scored in (("first", "second"), ("second", "first")):
            tuning = pt.tune(plant, halves[taught]).tuning
            before, after = (
                pt.estimate(plant, halves[scored], tuning=t).log_likelihood for t in (None, tuning)
            )
            yield f"{file.name}, {scored} half: log likelihood {before:.0f} to {after:.0f}", after > before


def main() -> int:
    """Run the checks that were named, or all."""
    checks = {check.__name__: check for check in (three_states, recycle, adapt, tclab)}
    parser = argparse.ArgumentParser("scripts/figures tuning", description=__doc__)
    parser.add_argument("checks", nargs="*", metavar="CHECK", help=f"any of {', '.join(checks)}")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cases", type=int, default=4, help="of recycle")
    parser.add_argument("--method", choices=METHODS, default="central", help="of recycle")
    parser.add_argument("--tclab", type=Path, default=Path(__file__).parents[3] / "shared" / "data" / "tclab")
    args, passed = parser.parse_args(), True
    if unknown := set(args.checks) - set(checks):
        parser.error(f"there is no check {unknown.pop()}")
    for name in args.checks or checks:
        for text, met in checks[name](args):
            print(text if met else f"{text}  MISSED", flush=True)
            passed &= bool(met)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
