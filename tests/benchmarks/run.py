"""Time mipool beside R's packages, and measure how it scales.

    python tests/benchmarks/run.py [peers] [models] [wide] [trial] [endpoints] [scale] [memory]
                                   [growth] [curves] [parallel] [import]

With no argument it runs them all, in about 25 minutes. `peers` needs R with mice, smcfcs, jomo,
lme4 and mmrm, and skips a row that R cannot run. One row can be named, as in `cox`. `models` also
needs quantreg, geepack and broom.mixed; `trial` needs git, and `memory` Linux. Times are the
processor's, except for `parallel`, which needs an idle machine.
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import compileall  # noqa: E402
import shutil  # noqa: E402
import statistics  # noqa: E402
import subprocess  # noqa: E402
import sys  # noqa: E402
import tempfile  # noqa: E402
import time  # noqa: E402
import tracemalloc  # noqa: E402
from functools import partial  # noqa: E402
from pathlib import Path  # noqa: E402

import every_model  # noqa: E402
import parts  # noqa: E402
import workloads as w  # noqa: E402

import mipool  # noqa: E402

HERE = Path(__file__).parent
FIRST_RELEASE = "023c33f"
ROUNDS = 5


def once(call, clock=time.process_time):
    start = clock()
    call()
    return clock() - start


def seconds(call, repeats=5, clock=time.process_time):
    """The median of some calls, after one that loads whatever is imported on first use."""
    call()
    return statistics.median(once(call, clock) for _ in range(repeats))


def output(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, cwd=HERE).stdout


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def beside_peer(name):
    """The two take turns, since a machine's speed drifts. R does a long job in equal parts."""
    (call, data), ours, theirs = w.PEERS[name], 0.0, 0.0
    pieces, repeats = (ROUNDS, 1) if name in ("default", "cohort_von_hippel") else (1, 3)
    with tempfile.TemporaryDirectory() as scratch:
        data.to_csv(path := Path(scratch) / "data.csv", index=False)
        for _ in range(ROUNDS):
            try:
                printed = output("Rscript", "peers.R", name, path, str(pieces))
            except subprocess.CalledProcessError:
                return row(name, "R could not run it")
            theirs += float(printed.split()[-1]) * pieces / ROUNDS
            ours += seconds(call, repeats) / ROUNDS
    return row(name, f"{ours:.3f} s", f"{theirs:.1f} s", f"{theirs / ours:.1f}")


def peers():
    row("workload", "mipool", "peer", "ratio")
    for name in w.PEERS:
        beside_peer(name)


def models():
    row("model", "rows", "mice", "default", "ratio", "PMM", "ratio")
    for n in (1000, 8000):
        data = every_model.everyone(n)
        with tempfile.TemporaryDirectory() as scratch:
            data.to_csv(path := Path(scratch) / "data.csv", index=False)
            theirs = dict(map(str.split, output("Rscript", "every_model.R", path).splitlines()))
        for name, fit in every_model.MODELS.items():
            ours = [seconds(partial(fit, data, imputer=each), 1) for each in (None, "pmm")]
            cells = [(f"{each:.2f} s", f"{float(theirs[name]) / each:.1f}") for each in ours]
            row(name, f"{n:,}", f"{float(theirs[name]):.1f} s", *cells[0], *cells[1])


def wide():
    sys.path.append(str(HERE.parent))
    from studies import awkward

    tables = {
        "a predictor of 100 levels": awkward.hundred_levels(1),
        "the same, incomplete": awkward.hundred_levels(1, missing=("x", "site")),
        "60 items and 6 scores": awkward.questionnaire(1),
        "202 columns": awkward.more_columns_than_rows(1),
    }
    row("table", "mipool", "mice")
    for name, (_, data) in tables.items():
        with tempfile.TemporaryDirectory() as scratch:
            data.to_csv(path := Path(scratch) / "data.csv", index=False)
            theirs = output("Rscript", "wide.R", path).strip()
        ours = seconds(partial(w.mipool.impute, data, n_imputations=2, seed=1), 3)
        row(name, f"{ours:.2f} s", "refuses" if theirs == "NA" else f"{float(theirs):.1f} s")


def trial():
    row("analysis", "now", "version 0.1", "ratio")
    with tempfile.TemporaryDirectory() as scratch:
        archive = Path(scratch) / "release.tar"
        output("git", "-C", HERE.parents[1], "archive", "-o", archive, FIRST_RELEASE, "mipool")
        shutil.unpack_archive(archive, scratch)
        script = (
            "import sys, timeit, time; sys.path.insert(0, {!r}); import workloads as w;"
            "print(sorted(timeit.repeat(w.TRIALS[{!r}], 'pass', time.process_time, 9, 1))[4])"
        )
        for name in w.TRIALS:
            times = [
                float(output(sys.executable, "-c", script.format(str(folder), name)))
                for folder in (Path(w.mipool.__file__).parents[1], scratch) * ROUNDS
            ]
            now, then = statistics.median(times[::2]), statistics.median(times[1::2])
            row(name, f"{now:.3f} s", f"{then:.3f} s", f"{then / now:.2f}")


def endpoints():
    row("endpoint", "200 x 2")
    for name, call in w.endpoints().items():
        row(name, f"{seconds(call, 3):.2f} s")


def scale():
    row("imputer", "rows", "resamples", "time", "over the first")
    for imputer in ("normal", "pmm", None):
        for sizes in (
            [(1000, 50), (10_000, 50), (1000, 500)],
            [(10_000, 10), (100_000, 10)],
            [(100_000, 2), (1_000_000, 2)],
        ):
            times = [seconds(partial(w.wide, w.wide_data(n), imputer, b), 1) for n, b in sizes]
            for (n, b), taken in zip(sizes, times):
                row(str(imputer), f"{n:,}", f"{b:,}", f"{taken:.2f} s", f"{taken / times[0]:.1f}")


def memory():
    row("rows", "resamples", "time", "peak memory of the process")
    # Not getrusage, whose peak a child inherits from this process.
    script = (
        "import time, workloads as w; data = w.wide_data({}); start = time.process_time();"
        "w.wide(data, None, {});"
        "status = open('/proc/self/status').read();"
        "print(time.process_time() - start, status.split('VmHWM:')[1].split()[0])"
    )
    for n, b in ((10_000, 20), (10_000, 200), (1_000_000, 2)):
        taken, kilobytes = map(float, output(sys.executable, "-c", script.format(n, b)).split())
        row(f"{n:,}", f"{b:,}", f"{taken:.1f} s", f"{kilobytes / 1024:.0f} MiB")


def peak_bytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth():
    row("part", "time, for 10 times the rows", "memory, for 10 times the resamples")
    for name, make in parts.PARTS.items():
        small, large = (partial(make(n), resample="boot", n_imputations=2) for n in (1000, 10_000))
        times = [seconds(partial(call, n_resamples=10), 1) for call in (small, large)]
        peaks = [peak_bytes(partial(large, n_resamples=count)) for count in (10, 100)]
        row(name, f"{times[1] / times[0]:.1f}", f"{peaks[1] / peaks[0]:.2f}")


def curves():
    row("kaplan_meier", "2,000 rows", "20,000 rows", "growth")
    ways = {
        "unweighted": {},
        "weights": {"weights": "w"},
        "weights and groups": {"weights": "w", "groups": "g"},
        "design": {"design": mipool.Survey("w", "stratum", "g")},
    }
    for name, options in ways.items():
        call = partial(mipool.kaplan_meier, "time ~ 1", status="died", **options)
        times = [seconds(partial(call, parts.people(n)), 3) for n in (2000, 20_000)]
        row(name, *(f"{each:.3f} s" for each in times), f"{times[1] / times[0]:.1f}")


def parallel():
    one, two = (
        seconds(partial(w.cohort_von_hippel, n_jobs), 3, time.perf_counter) for n_jobs in (1, 2)
    )
    print(f"cohort, 200 x 2: {one:.2f} s with one job, {two:.2f} s with two: {one / two:.2f} times")


def imports():
    script = (
        "import time, pandas, scipy.special; start = time.perf_counter(); import mipool;"
        "print(time.perf_counter() - start)"
    )
    compileall.compile_dir(Path(w.mipool.__file__).parent, quiet=1)  # as installing does
    taken = statistics.median(float(output(sys.executable, "-c", script)) for _ in range(7))
    print(f"import mipool adds {taken:.3f} s to pandas and scipy")


PARTS = {
    "peers": peers,
    "models": models,
    "wide": wide,
    "trial": trial,
    "endpoints": endpoints,
    "scale": scale,
    "memory": memory,
    "growth": growth,
    "curves": curves,
    "parallel": parallel,
    "import": imports,
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS.get(part, partial(beside_peer, part))()
        print()
