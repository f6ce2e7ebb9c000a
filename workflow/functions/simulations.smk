# The files of the rules for users' simulations. The wildcard `name` is a simulation's.

from ivlab.pipeline.runner.chunk_plan import user_files
from ivlab.simulations.definition import code_of_summary, user_simulations
from ivlab.simulations.exhibits import EXHIBITS as SIMULATION_EXHIBITS


def chunk_plan(wildcards):
    """The simulation's `ChunkPlan`, which has its settings and its chunks."""
    return DRIVER.plan(wildcards.name)


def simulation_name(wildcards):
    """Steps are given this as `study`, a misnomer that is part of the stored format."""
    return wildcards.name


def simulation_chunks(wildcards):
    """The chunks that a summary reads, once the user's code is known to be there."""
    plan = chunk_plan(wildcards)
    for file in user_files(plan.settings):
        user_file(file, f"Simulation {wildcards.name!r}")

    return [str(path) for path in plan.chunks]


def summary_code(wildcards):
    """The user's functions that a summary calls."""
    return code_of_summary(chunk_plan(wildcards).settings)


def published_table(wildcards):
    """The user's file of printed numbers."""
    file = chunk_plan(wildcards).settings["published"]["file"]
    return user_file(file, f"Simulation {wildcards.name!r}")


def simulation_scores(wildcards):
    """The scorecard, if there are printed numbers to score against."""
    if "published" in chunk_plan(wildcards).settings:
        return [f"results/simulations/{wildcards.name}/scorecard.parquet"]
    return []


def simulation_level(wildcards):
    """The nominal coverage of the simulation's intervals."""
    return chunk_plan(wildcards).settings.get("level", 0.95)


def simulation_exhibits(*names):
    """These tables or figures of a simulation's page, as a rule's outputs."""
    files = []
    for exhibit in SIMULATION_EXHIBITS:
        if exhibit.name in names:
            files += captioned(exhibit, r"simulations/{name,[\w-]+}", "simulations")

    return files
