"""The periodic orbits of flows, against published values, closed forms and SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import gpu_sali
from gpu_sali import SaliError, SaliWarning, periodic_orbits
from tests.support.cases import KEPLER, chart, hamiltonian
from tests.support.cycles import henon_heiles_loops, points_of, scan, span

LORENZ = scan({"name": "lorenz"}, {"x": span(-20, 20, 8), "y": span(-25, 25, 8), "z": 27})
#: Its cycle is the circle r = 1, which lasts 2π and has the multiplier exp(-0.4π).
HOPF = {"flow": {"x": "0.1*x*(1 - x^2 - y^2) - y", "y": "0.1*y*(1 - x^2 - y^2) + x"}}
#: A ball at the height h over a table that is at A cos t. Gravity is 1.
BALL = {"flow": {"h": "v", "v": "-1 + A*cos(t)"}, "events": {"hit": {"when": "h < 0", "set": {"v": "-e*v"}}}}


def test_the_cycles_of_lorenz():
    """As in Viswanath (2003), Nonlinearity 16, 1035. Its points of rest are on the plane."""
    found = periodic_orbits(LORENZ, range(1, 6), backend="native")
    assert np.bincount(found.period).tolist() == [0, 0, 1, 2, 3, 6]
    assert found.duration[0] == pytest.approx(1.5586522107, abs=1e-10)
    np.testing.assert_allclose(found.multipliers[0, :2], [4.712947, 1], atol=1e-6)
    # Liouville's theorem gives the smallest multiplier, which is down to 1e-25.
    volumes = np.log(abs(found.multipliers)).sum("multiplier")
    np.testing.assert_allclose(volumes, -41 / 3 * found.duration, rtol=1e-6)
    assert set(found.unstable.values) == {1}


@pytest.mark.usefixtures("gpu")
@pytest.mark.parametrize(
    ("backend", "section"),
    [("numpy", None), ("cuda", {"maxima": "y"}), ("native", {"plane": {"x + y": 0.3}, "direction": 0})],
)
def test_a_limit_cycle_on_each_back_end_and_kind_of_section(backend, section):
    found = periodic_orbits(scan(HOPF, {"x": [0.8, 1.3], "y": 0}), [1, 2], section=section, backend=backend)
    (orbit,) = (found.isel(orbit=index) for index in range(found.sizes["orbit"]))
    assert orbit.period == (2 if section and "plane" in section else 1)
    assert orbit.duration == pytest.approx(2 * np.pi, abs=1e-10)
    np.testing.assert_allclose(np.hypot(*points_of(orbit)), 1, atol=1e-10)
    np.testing.assert_allclose(orbit.multipliers, [1, np.exp(-0.4 * np.pi)], atol=1e-9)
    assert orbit.unstable == 0


def test_a_driven_oscillator_whose_frequency_is_swept():
    system = {"flow": {"x": "v", "v": "-x - 0.2*v + cos(w*t)"}}
    found = periodic_orbits(scan(system, {"x": 0, "v": 0}, {"w": [0.5, 1, 1.7]}), [1, 2], backend="native")
    w = np.array([0.5, 1, 1.7])
    response = 1 / (1 - w**2 + 0.2j * w)
    np.testing.assert_allclose([found.x[:, 0], found.v[:, 0]], [response.real, -w * response.imag], atol=1e-9)
    np.testing.assert_allclose(found.duration, 2 * np.pi / w)
    np.testing.assert_allclose(abs(found.multipliers[:, 0]), np.exp(-0.2 * np.pi / w), atol=1e-9)


def test_a_ball_on_a_vibrating_table():
    """A flight of the time 2π repeats if the table meets the ball at the speed π(1 - e)/(1 + e)."""
    amplitude, e = 0.4, 0.8
    seeds = {"h": span(0.5, 5, 10), "v": span(-3, 3, 10)}
    found = periodic_orbits(scan(BALL, seeds, {"A": amplitude, "e": e}), [1], backend="native")

    rise = np.pi * (1 - e) / (1 + e)
    for phase in (-np.arcsin(rise / amplitude), np.arcsin(rise / amplitude) - np.pi):
        flown = -phase
        height = amplitude * np.cos(phase) + np.pi * flown - flown**2 / 2 - amplitude
        orbit = found.isel(orbit=int(abs(found.h[:, 0] - height).argmin("orbit")))
        np.testing.assert_allclose(points_of(orbit)[:, 0], [height, np.pi - flown], atol=1e-8)

        trace = 1 + e**2 - (1 + e) ** 2 * amplitude * np.cos(phase)
        right = np.roots([1, -trace, e**2])
        np.testing.assert_allclose(np.sort_complex(orbit.multipliers), np.sort_complex(right), atol=1e-7)
        assert orbit.unstable == (abs(right) > 1).sum() == (np.cos(phase) < 0)


def test_a_wall_that_is_the_section_keeps_the_energy():
    """A ball under gravity, on an elastic floor."""
    floor = {"floor": {"when": "q < 0", "set": {"p": "-p"}}}
    spec = scan(
        hamiltonian("p^2/2 + q", "q", "p", events=floor), {"q": 0.5, "p": {"solve": "+"}, "energy": 2}
    )
    found = periodic_orbits(spec, [1], section={"plane": {"q": 0}, "direction": -1}, backend="native")
    np.testing.assert_allclose([found.duration.item(), found.p.item()], [4, -2], atol=1e-9)


def henon_heiles(_, state):
    x, y, px, py = state
    return [px, py, -x - 2 * x * y, -y - x**2 + y**2]


def test_the_normal_modes_of_henon_heiles():
    """There are eight, of which five are stable. One of those lies in the section's plane."""
    found = henon_heiles_loops()
    assert np.bincount(found.unstable).tolist() == [4, 3]
    for index in range(found.sizes["orbit"]):
        orbit = found.isel(orbit=index)
        x, y, px, py = start = points_of(orbit)[:, 0]
        assert (x, (px**2 + py**2 + y**2) / 2 - y**3 / 3) == (0, pytest.approx(1 / 8, abs=1e-13))
        path = solve_ivp(henon_heiles, (0, float(orbit.duration)), start, "DOP853", rtol=1e-12, atol=1e-13)
        np.testing.assert_allclose(path.y[:, -1], start, atol=1e-9)
        np.testing.assert_allclose(np.poly(orbit.multipliers), np.poly(1 / orbit.multipliers), atol=1e-9)


def test_gali_on_a_stable_orbit_falls_by_the_published_powers():
    """By Manos, Skokos and Antonopoulos (2012), GALI k falls as t^(1 - k); and the last, GALI 4, as t⁻⁴."""
    found = henon_heiles_loops()
    start = points_of(found.isel(orbit=int(found.unstable.argmin("orbit"))))[:, 0]
    times = np.geomspace(1e4, 2e5, 200)
    names = ["gali2", "gali3", "gali4"]
    run = {"indicators": names, "tolerance": 1e-11, "stop_below": 0, "backend": "native"}
    traced = gpu_sali.trace("henon-heiles", start, times=times, **run)
    slopes = [np.polyfit(np.log(times), np.log(traced[name].values.ravel()), 1)[0] for name in names]
    np.testing.assert_allclose(slopes, [-1, -2, -4], atol=0.15)


def test_keplers_ellipses_are_a_continuum():
    seeds = {"x": span(0.3, 1.5, 5), "y": 0, "px": 0.1, "py": {"solve": "+"}, "energy": -0.5}
    with pytest.warns(SaliWarning, match="form a continuum"):
        found = periodic_orbits(scan(KEPLER, seeds), [1], backend="native")
    assert found.sizes["orbit"] == 0


@pytest.mark.parametrize(
    ("spec", "section", "message"),
    [
        (scan(HOPF, {"x": [0.8], "y": 0}), {"plane": {"x": 5}}, "do not cross the section x = 5, x rising"),
        (scan(HOPF, {"x": [0.8], "y": 0}), {"period": 3}, "not driven"),
        (chart(y=[0.1, 0.2], py=0, px=0.3, energy=None), None, "each energy has periodic orbits of its own"),
        (scan({"flow": {"x": "cos(t) + cos(sqrt(2)*t) - x"}}, {"x": [0]}), None, "does not repeat"),
    ],
)
def test_refusals(spec, section, message):
    with pytest.raises(SaliError, match=message):
        periodic_orbits(spec, [1], section=section, backend="native")


def test_two_waves_are_strobed_at_their_common_period():
    spec = scan({"flow": {"x": "cos(2*t) + cos(3*t) - x"}}, {"x": [0]})
    found = periodic_orbits(spec, [1], backend="native")
    np.testing.assert_allclose(
        [found.duration.item(), found.x.item()], [2 * np.pi, 1 / 5 + 1 / 10], atol=1e-9
    )


def test_a_direction_alone_keeps_the_plane_of_the_starts():
    found = periodic_orbits(
        scan(HOPF, {"x": [0.8], "y": 0}), [1], section={"direction": -1}, backend="native"
    )
    np.testing.assert_allclose([found.x.item(), found.y.item()], [-1, 0], atol=1e-10)


@pytest.mark.filterwarnings("ignore::gpu_sali.SaliWarning")
def test_an_orbit_that_meets_the_section_at_a_kink_has_no_false_multipliers():
    # The speed peaks at the switch, so the least orbit that reaches the section meets it only there. While
    # the population is negligible the oscillator keeps its energy, and two multipliers are 1.
    system = {
        "flow": {
            "x": "v",
            "v": "-1.32*x - 0.494*x^3 - 0.136*sin(x) - 0.283*sign(x + 0.184) - 0.1*tanh(n)",
            "n": "n*(23.8*(x + 0.1) - n)",
        }
    }
    start = {"x": span(-1.02, -0.111, 16), "v": 0.238, "n": 0.316}
    spec = {"system": system, "start": start, "run": {"time": 130}}
    found = periodic_orbits(spec, 1, backend="native")
    # Its return map has no derivative, so it is better left out than listed with one side's.
    at_the_kink = found["multipliers"].values[(found["n"].values < 1e-9).any(axis=1)]
    assert (np.count_nonzero(np.abs(at_the_kink - 1) < 1e-4, axis=1) == 2).all()


def test_a_switch_that_lies_on_the_section_hides_no_cycle():
    # A clock: the push sign(v) keeps a damped oscillator going. Each half turn takes π/ω, and shrinks the
    # swing about x = ±1 by q. So the amplitude is (1 + q)/(1 - q), and the multiplier is q².
    clock = {"flow": {"x": "v", "v": "-x - 0.2*v + sign(v)"}}
    q = np.exp(-0.1 * np.pi / np.sqrt(0.99))
    spec = {
        "system": clock,
        "start": {"x": [5, 8], "v": 0.1},
        "run": {"time": 50, "section": {"maxima": "x"}},
    }
    found = periodic_orbits(spec, 1, backend="native")
    assert found["x"].item() == pytest.approx((1 + q) / (1 - q), rel=1e-9)
    np.testing.assert_allclose(found["multipliers"], [[1, q**2]], atol=1e-8)
