"""The size of a scan's tiles: the units of scheduling, of writing and of resuming."""

from gpu_sali.engine.problem import Problem

#: The instructions in a tile: about a second of one core, so that a kill loses little.
_TILE_WORK = 2.5e10
#: The bytes of results in a tile: as a rule, and at most, even for a GPU. They bound the memory of a scan.
_USUAL_BYTES, MOST_BYTES = 2**23, 2**27


def tile_size(problem: Problem, least: int) -> int:
    """How many starts a tile should have, for a back end that `least` orbits keep busy."""
    program, run = problem.program, problem.settings
    steps = (run.transient + abs(run.time)) / (0.1 if program.blueprint.adaptive else problem.main.step)
    usual = min(_TILE_WORK / (program.stepper.cost * steps), _USUAL_BYTES / program.result_bytes)
    return int(min(max(least, usual), MOST_BYTES / program.result_bytes))
