"""Tune a filter on data from a Temperature Control Lab, and track each heater's gain.

`python tune_and_track.py FILE` takes the lab's own log. Without a file, a simulated board stands in.
"""

import sys
from pathlib import Path

import plantest as pt

plant = pt.flowsheets.tclab()  # it tracks each heater's gain alpha, its U and the room's temperature
out = Path("out/tune_and_track")

if len(sys.argv) > 1:
    data = pt.read_data(sys.argv[1]).frame
else:
    # This board differs from the model: heater 1 gives 0.007 W/%, not 0.01, and T1 is logged in whole degrees.
    data = pt.simulate(plant, duration=3000, hold=100, changes={"heater1.alpha": 0.007}).data.round({"T1": 0})

half = len(data) // 2
tuned = pt.tune(plant, data.iloc[:half])
tuned.save(out)
tuned.report(out / "tuning.html")
print(tuned)

for label, tuning in ("guessed", None), ("tuned", out / "tuning.toml"):
    result = pt.estimate(plant, data, tuning=tuning)
    result.save(out / label)
    # Rows that the tuning has not seen. Their ratio is near 1 if the error bars hold.
    ratio = (result.normalised_innovations.iloc[half:] ** 2).mean()
    print(f"True over claimed variance with the {label} noise levels: {ratio.round(2).to_dict()}")

result.report(out / "report.html")
print(result)
