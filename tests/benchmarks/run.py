"""Time mipool beside R's mice and statsmodels, and measure how it scales.

    python tests/benchmarks/run.py [peers] [endpoints] [scale] [memory] [parallel] [import]

With no argument it runs them all, in about 12 minutes. `peers` needs R with mice and nnet, and
`memory` needs Linux. Use an otherwise idle machine.
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import compileall  # noqa: E402
import statistics  # noqa: E402
import subprocess  # noqa: E402
import sys  # noqa: E402
import time  # noqa: E402
from functools import partial  # noqa: E402
from pathlib import Path  # noqa: E402

import workloads as w  # noqa: E402

HERE = Path(__file__).parent
RBMI_OVER_R_LOOP = 6.5  # measured where rbmi could be installed: 11.7 s against 1.8 s


def once(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def seconds(call, repeats=5):
    """The median of some calls, after one that loads whatever is imported on first use."""
    call()
    return statistics.median(once(call) for _ in range(repeats))


def output(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, cwd=HERE).stdout


def in_r(workload):
    return float(output("Rscript", "peers.R", str(workload), str(w.REFERENCE)))


def in_turns(call, repeats, workload):
    """Our median time and R's, over five turns each, since a machine's speed drifts."""
    turns = [(seconds(call, repeats), in_r(workload)) for _ in range(5)]
    return map(statistics.median, zip(*turns))


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def peers():
    row("workload", "mipool", "peer", "its time", "ratio")

    def compare(name, ours, peer, theirs):
        row(name, f"{ours:.3f} s", peer, f"{theirs:.1f} s", f"{theirs / ours:.0f}")

    insulin, r_loop = in_turns(w.insulin, 21, 1)
    compare("insulin, 200 x 2", insulin, "a loop over mice", r_loop)
    compare("insulin, 200 x 2", insulin, "a loop over MICEData", once(w.insulin_loop))
    rubin, mice = in_turns(w.cohort_rubin, 5, 2)
    compare("cohort, Rubin", rubin, "mice", mice)
    compare("cohort, 200 x 2", seconds(w.cohort_von_hippel, 3), "a loop over mice", in_r(3))
    if w.TRIAL is not None:
        compare(
            "trial jackknife",
            seconds(w.antidepressant, 11),
            "rbmi, estimated",
            RBMI_OVER_R_LOOP * r_loop,
        )
    compare("Cox, 200 x 2", seconds(w.cox), "a loop over PHReg", once(w.cox_loop))


def endpoints():
    row("endpoint", "200 x 2")
    for name, call in w.endpoints().items():
        row(name, f"{seconds(call, 3):.2f} s")


def scale():
    row("imputer", "rows", "resamples", "time", "over the first")
    for imputer in ("normal", "pmm"):
        for sizes in (
            [(1000, 200), (10_000, 200), (1000, 2000)],
            [(10_000, 50), (100_000, 50)],
            [(100_000, 10), (1_000_000, 10)],
        ):
            times = [seconds(partial(w.wide, w.wide_data(n), imputer, b), 3) for n, b in sizes]
            for (n, b), taken in zip(sizes, times):
                row(imputer, f"{n:,}", f"{b:,}", f"{taken:.2f} s", f"{taken / times[0]:.1f}")


def memory():
    row("rows", "resamples", "time", "peak memory of the process")
    # Not getrusage, whose peak a child inherits from this process.
    script = (
        "import time, workloads as w; data = w.wide_data({}); start = time.time();"
        "w.wide(data, 'normal', {});"
        "status = open('/proc/self/status').read();"
        "print(time.time() - start, status.split('VmHWM:')[1].split()[0])"
    )
    for n, b in ((10_000, 200), (10_000, 2000), (1_000_000, 200)):
        taken, kilobytes = map(float, output(sys.executable, "-c", script.format(n, b)).split())
        row(f"{n:,}", f"{b:,}", f"{taken:.1f} s", f"{kilobytes / 1024:.0f} MiB")


def parallel():
    one, two = (seconds(partial(w.cohort_von_hippel, n_jobs), 3) for n_jobs in (1, 2))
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
    "endpoints": endpoints,
    "scale": scale,
    "memory": memory,
    "parallel": parallel,
    "import": imports,
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
        print()
