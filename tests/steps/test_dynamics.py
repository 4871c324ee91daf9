"""The generated tangent step of random formulas, against finite differences of the orbit's own step."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from gpu_sali.backends.workspace import Workspace, play
from gpu_sali.scheduler.scan import read_scan
from gpu_sali.scheduler.source import Source

UNARY = [
    "sin({})",
    "cos({})",
    "tanh({})",
    "atan({})",
    "exp(sin({}))",
    "log(2 + ({})^2)",
    "(1 + ({})^2)^-1.5",
    "sqrt(1 + ({})^2)",
    "-({})",
    "({})^2",
]
BINARY = ["({}) + ({})", "({}) - ({})", "({})*({})", "({})/(2 + cos({}))"]


def formulas(*names):
    return st.recursive(
        st.sampled_from([*names, *names, "0.7", "t"]),
        lambda inner: (
            st.builds(str.format, st.sampled_from(UNARY), inner)
            | st.builds(str.format, st.sampled_from(BINARY), inner, inner)
        ),
        max_leaves=6,
    )


def assert_tangent(system, variables, **run):
    size, nudge = len(variables), 1e-6
    start = dict(zip(variables, [0.31, -0.47, 0.59, 0.23], strict=False))
    problem = read_scan(Source({"system": system, "start": start, "run": {"time": 1} | run})).problem
    vector, point = np.array([0.3, -0.5, 0.7, 0.4][:size]), np.array(list(start.values()))
    state = problem.launch(np.transpose([point, point + nudge * vector, point - nudge * vector]), {}).state
    state[size : 2 * size] = vector[:, None]
    space = Workspace(problem.program, 3)
    space.fill(state, problem.constants(1))
    play(list(space._fixed()))
    expected = (space.state[:size, 1] - space.state[:size, 2]) / (2 * nudge)
    np.testing.assert_allclose(space.state[size : 2 * size, 0], expected, rtol=1e-6, atol=1e-7)


@settings(max_examples=120)
@given(st.lists(formulas("x", "y", "z"), min_size=3, max_size=3))
def test_maps(laws):
    assert_tangent({"map": dict(zip("xyz", laws, strict=True))}, "xyz")


@settings(max_examples=80)
@given(
    formulas("x", "y"),
    formulas("u", "v").filter(lambda text: "t" not in text.replace("tan", "").replace("sqrt", "")),
)
def test_separable_hamiltonians(potential, kinetic):
    system = {
        "hamiltonian": f"u^2 + v^2 + ({kinetic}) + ({potential})",
        "coordinates": ["x", "y"],
        "momenta": ["u", "v"],
    }
    assert_tangent(system, "xyuv", method="yoshida4", step=0.1)
