"""Rerun the published examples, and print each figure beside ours. Exits with 1 if one is missed."""

import argparse
import importlib
import sys
from collections import Counter

from threadpoolctl import threadpool_limits

SECTIONS = ["observers", "building", "theory", "thesis", "plants", "noise", "printed", "polynomial"]


def main() -> int:
    parser = argparse.ArgumentParser("scripts/figures examples", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS, help="the sections to run")
    verdicts: Counter[str] = Counter()
    for name in parser.parse_args().only:
        section = importlib.import_module(f"scripts.worked.{name}")
        print(f"\n{name}: {section.__doc__.splitlines()[0]}")
        with threadpool_limits(1):
            for entry in section.figures():
                print(entry, flush=True)
                if not isinstance(entry, str):
                    verdicts[entry.verdict] += 1
    print(
        f"\n{verdicts['met']} met, {verdicts['differs']} differ for a stated cause, {verdicts['MISSED']} missed"
    )
    return 1 if verdicts["MISSED"] else 0


if __name__ == "__main__":
    sys.exit(main())
