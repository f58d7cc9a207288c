import numpy as np
import pandas as pd

import plantest as pt
from plantest.data.reader import plain

TAGS = "FT100 y0 T x level tank.level_1 Q1 θ2 flow P reactor status2 health"
ODD = "Q value tag t time2 ms quality FT100.quality y0_flag date hours TT1(degC) Time x.valid 7 id"


def random_frame(random):
    rows = random.choice([1, 3, 9, 60, 300], p=[0.05, 0.1, 0.4, 0.4, 0.05])
    columns = {
        "noisy": random.normal(5, 2, rows),
        "gappy": np.where(random.random(rows) < 0.6, np.nan, random.random(rows)),
        "constant": np.full(rows, 0.5),
        "empty": np.full(rows, np.nan),
        "single": random.random(rows).astype(np.float32),
        "huge": random.normal(size=rows) * 1e25,
        "whole": random.integers(0, 10**6, rows),
        "codes": random.choice([192, 192, 192, 0], rows),
        "turns": np.arange(rows) % 2 + 0.5,
        "infinite": np.where(np.arange(rows) == 2, np.inf, random.random(rows)),
    }
    names = [
        str(random.choice((ODD if random.random() < 0.1 else TAGS).split()))
        for _ in range(random.integers(1, 4))
    ]
    kinds = random.choice(list(columns), len(names), p=[0.4, 0.12] + [0.06] * 8)
    frame = pd.DataFrame(dict(enumerate(columns[kind] for kind in kinds))).set_axis(names, axis=1)
    steps = np.cumsum(random.choice([1, 2, 0, -1], rows, p=[0.79, 0.2, 0.005, 0.005]))
    if random.random() < 0.3:
        start = pd.Timestamp(
            str(random.choice(["2024-10-27 01:30", "1890-01-01", "2000-01-01"], p=[0.5, 0.1, 0.4]))
        )
        times = (start + pd.to_timedelta(steps, str(random.choice(["min", "D"])))).as_unit(
            str(random.choice(["s", "ns"]))
        )
        times = times.tz_localize("UTC").tz_convert("Europe/Rome") if random.random() < 0.5 else times
    else:
        start = random.choice([0, 0, 0, -5, 29_000, 45_000, 10**5, 17 * 10**8, 202401010000])
        times = start + (steps * 0.1 if random.random() < 0.7 else steps)
    frame.index = pd.Index(times, name=["time", "time", "Time", "timestamp", "t", None][random.integers(6)])
    return frame.reset_index(allow_duplicates=True) if random.random() < 0.3 else frame


def test_the_short_way_gives_the_table_of_all_stages(count=250):
    random, short = np.random.default_rng(0), 0
    for frame in (random_frame(random) for _ in range(count)):
        if table := plain.plain_table(frame):
            expected, short = pt.read_data([frame]), short + 1  # a list goes the long way
            pd.testing.assert_frame_equal(table.frame, expected.frame, check_exact=True)
            assert vars(table) | {"frame": None} == vars(expected) | {"frame": None}
    assert short > count / 10
