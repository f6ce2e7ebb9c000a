import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import fmean

from ivlab.artifacts.project import default_config
from ivlab.datasets.download import fetch, sources
from ivlab.datasets.steps import read_package_data
from ivlab.montecarlo.chunks import simulate
from ivlab.montecarlo.simulation import load_simulation
from ivlab.pipeline.config.run import module_of
from ivlab.pipeline.runner.step import peak_megabytes

# By the simulations behind a paper's tables, their literal time, extrapolated from a replication.
LITERAL_SECONDS = {}


def seconds(work, repeats=1):
    """CPU seconds, the best of `repeats`."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def in_turn(*works, rounds=3):
    """Mean CPU seconds of each. Taking turns exposes all of them to the same load."""
    times = [[seconds(work) for work in works] for _ in range(rounds)]
    return [fmean(column) for column in zip(*times, strict=True)]


def compare(label, ours, baseline, baseline_name="literal", target=None):
    goal = f" (target {target})" if target else ""
    print(
        f"  {label}: {ours:.4g} s, {baseline_name} {baseline:.4g} s: "
        f"{baseline / ours:.0f} times faster{goal}",
        flush=True,
    )


def _chunk(paper, name, count):
    """Replications of a whole simulation, as the workflow runs them."""
    settings = default_config()[paper][name]["design"] | {"seed": 0}
    simulate(load_simulation(module_of(paper, name)), settings, range(count)).to_table()


def compare_tables(paper, simulations, count, literal, rounds, target):
    """`count` replications of a paper's tables and one `literal` one, in turn."""
    for name in simulations:
        _chunk(paper, name, 1)  # compilation
    chunks = [partial(_chunk, paper, name, count) for name in simulations]
    baseline, *ours = in_turn(literal, *chunks, rounds=rounds)
    compare("A replication of the tables", sum(ours) / count, baseline, target=target)
    names = tuple(f"{paper}.{name}" for name in simulations)
    LITERAL_SECONDS[names] = baseline * default_config()[paper][simulations[0]]["replications"]


def _fit_alone(prepare, rows):
    prepare(2000)()  # imports and compilation
    return seconds(prepare(rows)), peak_megabytes()


def scaling(label, prepare, sizes=(10**4, 10**5, 10**6)):
    """Time and whole-process peak memory of `prepare(rows)()`, each size in a new process."""
    for rows in sizes:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            taken, megabytes = pool.submit(_fit_alone, prepare, rows).result()
        print(
            f"  {label}, n = {rows:,}: {taken:.3g} s, {taken / rows * 1e6:.2g} µs a row, "
            f"peak {megabytes:.0f} MB",
            flush=True,
        )


def dataset(name):
    source = sources()[name]
    copy, reasons = fetch(source)
    if copy:
        return read_package_data(copy)
    print(f"  {source.how_to_supply(reasons)}")
    return None
