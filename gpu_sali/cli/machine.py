"""The commands that look at this machine, and at the generated code."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from gpu_sali.cli.options import Changes

if TYPE_CHECKING:
    from gpu_sali.steps.program import Program


def _program(name: str, changes: Changes) -> "Program":
    from gpu_sali.cli import editing
    from gpu_sali.scheduler.scan import read_scan

    return read_scan(editing.changed(editing.source_of(name), changes)).problem.program


def doctor() -> None:
    """Say which back ends work here, and how to get the others."""
    import platform
    import textwrap

    from gpu_sali.backends.base import Unavailable
    from gpu_sali.backends.choice import NAMES, Hardware
    from gpu_sali.studies.given import given_scan
    from gpu_sali.studies.scanning import scan_to_memory
    from gpu_sali.version import __version__

    print(
        f"gpu-sali {__version__}, Python {platform.python_version()}, "
        f"{platform.system()} {platform.machine()}"
    )
    # With nu = 0 the standard map is a shear, whose SALI after N iterations is known exactly.
    scan, exact = given_scan("standard-map", [1, 1], {"nu": 0}, {"time": 10}), (2 - 20 / 101**0.5) ** 0.5
    working = []
    for name in NAMES:
        try:
            detail = ", ".join(
                backend.detail for backend in Hardware().open_named(name, scan.problem.program)
            )
            sali = scan_to_memory(scan, Hardware(name)).variables["sali"][0]
            if not abs(sali / exact - 1) < 1e-9:
                raise Unavailable(
                    f"It gives SALI = {sali:g} where {exact:g} is right. Update its compiler or driver."
                )
        except Unavailable as error:
            print(textwrap.fill(f"{name:8}no   {error}", 100, subsequent_indent=" " * 13))
        else:
            working.append(name)
            print(f"{name:8}yes  {detail}")
    print(f"auto takes {working[0]}.")


def kernel(
    changes: Changes,
    scan: Annotated[str, Argument(help="A built-in system, a shipped scan or a scan file.")] = "henon-heiles",
    target: Annotated[
        str | None, Option(metavar="NAME", help="Print the whole source for cuda or native.")
    ] = None,
) -> None:
    """Print the C++ that is generated from a system's formulas."""
    from gpu_sali.backends.cuda import cuda_source
    from gpu_sali.errors import check_known
    from gpu_sali.steps.cpp import kernel_source, system_source

    check_known(filter(None, [target]), ("cuda", "native"), "target")
    program = _program(scan, changes)
    print(
        cuda_source(program)
        if target == "cuda"
        else kernel_source(program, "native.cpp")
        if target
        else system_source(program),
        end="",
    )


def audit(
    scans: Annotated[
        list[str] | None, Argument(help="Systems or scan files; by default every built-in.")
    ] = None,
    precision: Annotated[
        list[str] | None, Option(metavar="NAME", help="By default both. Repeatable.")
    ] = None,
    arch: Annotated[
        list[str] | None, Option(metavar="sm_NN", help="By default sm_80, sm_89 and sm_90. Repeatable.")
    ] = None,
) -> None:
    """List the CUDA kernels' registers, spills and instructions. It needs no GPU."""
    from gpu_sali.backends.audit import GPUS, audit_kernel
    from gpu_sali.cli.reports import print_rows
    from gpu_sali.scheduler.progress import progress_bar
    from gpu_sali.systems.catalogue import built_in_systems

    names, precisions, archs = (
        scans or built_in_systems(),
        precision or ["float64", "float32"],
        arch or list(GPUS),
    )
    head = (
        "system",
        "precision",
        "arch",
        "registers",
        "spilled",
        "local",
        "occupancy",
        "loop",
        "float64",
        "float32",
        "memory",
        "other",
    )
    rows: list[tuple[str, ...]] = [(*head, "bound, steps/s")]
    with progress_bar(len(names) * len(precisions) * len(archs), "compiling") as bar:
        for name in names:
            for each in precisions:
                program = _program(name, Changes(precision=each))
                for target in archs:
                    found = audit_kernel(program, target)
                    sizes = (
                        found.registers,
                        found.spilled,
                        found.local,
                        f"{found.occupancy:.0%}",
                        found.loop.total(),
                    )
                    bound = f"{found.ceiling:.2g} ({GPUS[target].name})" if found.ceiling else ""
                    rows.append(
                        (
                            name,
                            each,
                            target,
                            *map(str, sizes),
                            *(str(found.loop[kind]) for kind in head[-4:]),
                            bound,
                        )
                    )
                    bar.update(1)
    print_rows(rows)
    print("\nspilled and local are bytes a thread. The loop is one step, counted in instructions by kind.")
    print("The bound follows from those counts and the GPU's published rates. It is not a measurement.")
