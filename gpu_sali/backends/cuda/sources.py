"""A program's CUDA sources, and where in a GPU's memories each kernel keeps its numbers."""

from gpu_sali.steps.program import Program
from gpu_sali.steps.sources import passes_unit, stepper_unit
from gpu_sali.steps.stepper import Stepper

#: The most threads in a block, and the threads in a warp.
BLOCK = 128
WARP = 32
# The source says where a multiply-add is fused, as on the CPU.
OPTIONS = ("--std=c++17", "--fmad=false")
#: The most bytes of constants in an argument. CUDA allows 4,096 for all the arguments.
_ARGUMENT_BYTES = 3900
#: The most bytes of an orbit's work on a thread's own stack.
_FRAME_BYTES = 3072
#: A longer step keeps its loops, so that it compiles in seconds.
_LONGEST_UNROLLED = 4500
#: The doubles that a thread's 255 registers have room for beside its sums.
_IN_REGISTERS = 100
#: The shared memory that any launch may ask for, and the doubles that it has for each thread of a full block.
MOST_SHARED_BYTES = 48 * 1024
_SHARED_SLOPES = MOST_SHARED_BYTES // (8 * BLOCK)
#: A Taylor step with more numbers than this spills even so: by 200 to 400 bytes on Thomas's flow, and on
#: Lorenz's with three vectors. It keeps this share of its coefficients in shared memory, in smaller blocks.
#: Both are conventions, which trade spills against occupancy.
_CROWDED_SERIES = 220
_SHARED_OF_SERIES = 2 / 3


def constants_by_value(stepper: Stepper) -> bool:
    """Whether a stepper's constants fit in an argument of its kernel."""
    return stepper.constant_count * stepper.dtype.itemsize <= _ARGUMENT_BYTES


def work_in_memory(program: Program, stepper: Stepper) -> int:
    """How many numbers each orbit works on in an array of ours; 0 if they fit in its thread."""
    work = stepper_unit(program, stepper).work
    return work if work * program.dtype.itemsize > _FRAME_BYTES else 0


def _is_short(program: Program, stepper: Stepper) -> bool:
    """Whether a step is unrolled whole."""
    if work_in_memory(program, stepper):
        return False
    return stepper_unit(program, stepper).small and stepper.cost <= _LONGEST_UNROLLED


def shared_bytes(program: Program, stepper: Stepper) -> int:
    """The shared memory that each thread needs, for the slopes that its registers cannot hold."""
    unit = stepper_unit(program, stepper)
    crowded = program.dtype.itemsize == 8 and unit.work > _IN_REGISTERS
    if not (crowded and _is_short(program, stepper)):
        return 0
    slopes = stepper.procedure.sizes().get("k", 0)
    shared = min(slopes, _SHARED_SLOPES)
    if stepper.move.keeps_series and unit.work > _CROWDED_SERIES:
        shared = max(shared, min(round(_SHARED_OF_SERIES * slopes), 2 * _SHARED_SLOPES))
    return 8 * shared


def cuda_sources(program: Program, paired: bool = False) -> list[str]:
    """The source of each stepper, and then of the passes.

    If `paired`, numbers are pairs of floats.
    """
    head = f"#define BLOCK {BLOCK}\n"
    sources = []
    for stepper in program.steppers:
        switches = {
            "CONSTANTS_BY_VALUE": constants_by_value(stepper),
            "WORK_IN_MEMORY": work_in_memory(program, stepper) > 0,
            "SHORT_STEP": _is_short(program, stepper),
            "SHARED_SLOPES": shared_bytes(program, stepper) // 8,
        }
        definitions = "".join(f"#define {name} {int(value)}\n" for name, value in switches.items())
        sources.append(head + definitions + stepper_unit(program, stepper, paired).source("cuda.cu"))
    return [*sources, head + passes_unit(program, paired).source("cuda_passes.cu")]


def passes_options(program: Program) -> tuple[str, ...]:
    """The passes run once for each orbit, so long ones are not worth the minutes that optimising takes."""
    return OPTIONS if passes_unit(program).whole else (*OPTIONS, "--ptxas-options=-O0")
