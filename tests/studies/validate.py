"""Rerun the published simulation studies, and write docs/validation.md.

Results are saved in small parts under tests/studies/results, so an interrupted run resumes.
Delete that folder to start again after changing a method.
"""

from __future__ import annotations

import argparse
import fnmatch
import time
from pathlib import Path

import pandas as pd
from page import write_page
from scenarios import Scenario, scenarios
from threadpoolctl import threadpool_limits

from mipool.simulation import CoverageResults

RESULTS = Path(__file__).with_name("results")
PART = 25  # data sets in a saved file


def extend(scenario: Scenario, datasets: int, folder: Path, jobs: int) -> None:
    """Run the parts of the first `datasets` that are not saved yet."""
    folder.mkdir(parents=True, exist_ok=True)
    for start in range(0, datasets, PART):
        path = folder / f"{start:05d}.csv"
        if path.exists():
            continue
        began = time.perf_counter()
        runs = scenario.run(range(start, start + PART), n_jobs=jobs, progress=False).runs
        runs.to_csv(path.with_suffix(".tmp"), index=False)
        path.with_suffix(".tmp").replace(path)  # so that a part is whole or absent
        seconds = time.perf_counter() - began
        print(f"{scenario.name}: {start + PART} of {datasets} ({seconds:.1f} s)", flush=True)


def load(folder: Path) -> CoverageResults:
    return CoverageResults(pd.concat(map(pd.read_csv, sorted(folder.glob("*.csv")))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="scenarios to run, such as 'vink-*' (default: all)")
    parser.add_argument("--datasets", type=int, default=1000, help=f"rounded up to {PART}s")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--results", type=Path, default=RESULTS, help="folder of saved parts")
    parser.add_argument("--no-page", action="store_true", help="only run")
    options = parser.parse_args()

    known = scenarios()
    chosen = [fnmatch.filter(known, pattern) for pattern in options.only or ["*"]]
    if not all(chosen):
        parser.error(f"a pattern matches no scenario. Choose from: {', '.join(known)}")
    with threadpool_limits(1):
        for name in (name for names in chosen for name in names):
            extend(known[name], options.datasets, options.results / name, options.jobs)
    if options.no_page:
        return
    if absent := [name for name in known if not any((options.results / name).glob("*.csv"))]:
        print(f"The page was not written: no results yet for {', '.join(absent)}")
        return
    print(write_page({name: load(options.results / name) for name in known}))


if __name__ == "__main__":
    main()
