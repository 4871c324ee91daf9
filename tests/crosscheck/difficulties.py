"""What makes a system hard to follow. Odd units are in `units.py`, since they change the whole scan."""

import re

import numpy as np

from tests.crosscheck.draft import feature, require


def _add_force(draft, force, potential):
    """A term for a flow or a map, and the same for a Hamiltonian."""
    require(not draft.is_built_in)
    draft.forces.append(force)
    draft.potentials.append(potential)


def _require_plain(draft, *kinds):
    """Variables can be added only to a system that is written out one by one."""
    require(draft.kind in kinds and not draft.is_built_in and not draft.is_lattice)


@feature("difficulty")
def damping(draft, dice):
    require(draft.kind != "hamiltonian" and len(draft.variables) > 1)
    rate = dice.between(0.1, 0.6)
    # In a map a kick that grows as q² overshoots, and the orbit may run away.
    pumping = "(1 - q^2)" if draft.is_flow else "(1 - q^2)/(1 + q^2)"
    _add_force(draft, dice.one_of(f"-{rate}*p", f"{rate}*{pumping}*tanh(p) - 0.1*p"), "0")
    draft.dissipative = True


@feature("difficulty")
def narrow_friction(draft, dice):
    """Random points would miss it."""
    require(draft.kind == "flow" and len(draft.variables) > 1)
    _add_force(draft, f"-{dice.between(3, 10)}*exp(-((q - {dice.between(-0.3, 0.3)})/0.02)^2)*p", "0")
    draft.dissipative = True


@feature("difficulty")
def forcing(draft, dice):
    drive = f"{dice.between(0.2, 0.8)}*cos({dice.between(0.5, 2)}*t)"
    _add_force(draft, drive, f"-q*{drive}")


@feature("difficulty")
def wall(draft, dice):
    require(draft.is_flow and draft.v != draft.x)
    restitution = dice.one_of(1, dice.between(0.85, 0.95))
    draft.add_event("wall", f"{draft.x} > {dice.between(0.35, 0.6)}", {draft.v: f"-{restitution}*{draft.v}"})
    draft.dissipative |= restitution < 1


@feature("difficulty")
def reset(draft, dice):
    require(draft.is_flow)
    # It lies on the side of 0 that has no wall, unless there is only one way to go.
    side = 1 if draft.v == draft.x else -1
    new = {draft.x: str(side * dice.between(0, 0.2))}
    if draft.v != draft.x:
        slowed = dice.one_of("v1", "v[i]") if draft.is_lattice else draft.v
        new[slowed] = f"{dice.between(0.85, 0.99)}*{slowed}"
    draft.add_event("reset", f"{side}*{draft.x} > {dice.between(0.35, 0.6)}", new)
    draft.dissipative = True


@feature("difficulty")
def switch(draft, dice):
    require(len(draft.variables) > 1)  # one variable would slide along it
    place = dice.between(-0.3, 0.3)
    strength = dice.between(0.1, 0.5)
    _add_force(draft, f"-{strength}*sign(q - {place})", f"{strength}*abs(q - {place})")


@feature("difficulty")
def fast_variable(draft, dice):
    """It follows x1 closely, and acts back on it."""
    _require_plain(draft, "flow")
    onset = dice.one_of("", "", "(1.001 + tanh(8*x1))*")  # which makes it stiff only now and then
    draft.add_variable("f1", f"{dice.decades(3, 5)}*{onset}(tanh(x1) - f1)", dice.between(0.2, 0.8))
    draft.forces.append(f"-{dice.between(0.2, 0.6)}*f1")
    draft.dissipative = True


@feature("difficulty")
def point_mass(draft, dice):
    _require_plain(draft, "hamiltonian")
    require("x2" in draft.variables)
    others = ", ".join(draft.system["coordinates"][1:])
    draft.system["hamiltonian"] += (
        f" - {dice.between(0.1, 1)}/hypot(x1 - {dice.between(-0.2, 0.2)}, {others})"
    )


@feature("difficulty")
def grid(draft, dice):
    values = np.sin(dice.between(1, 2) * np.linspace(-1.2, 1.2, 13) + dice.between(0, 6)).round(4)
    _add_force(draft, "0.3*bump(sin(q))", "0.3*bump(sin(q))")
    draft.system["grids"] = {"bump": {"values": values.tolist(), "ranges": [[-1.2, 1.2]]}}


@feature("difficulty")
def angle(draft, dice):
    """It goes round and round, and drives the first oscillator."""
    _require_plain(draft, "flow", "map", "hamiltonian")
    speed = dice.between(0.8, 2)
    if draft.kind == "hamiltonian":
        draft.system["hamiltonian"] += " + b1^2/2"
        draft.system["coordinates"] = [*draft.system["coordinates"], "a1"]
        draft.system["momenta"] = [*draft.system["momenta"], "b1"]
        draft.variables = draft.system["coordinates"] + draft.system["momenta"]
        draft.start |= {"a1": dice.between(-3, 3), "b1": 1 + speed}
    else:
        turn = f"{speed} + {dice.between(0.1, 0.4)}*sin(x1)"
        draft.add_variable("a1", turn if draft.is_flow else f"a1 + {turn}", dice.between(-3, 3))
    _add_force(draft, "0.3*cos(a1)", "-0.3*q*cos(a1)")
    draft.system["periodic"] = {"a1": [-np.pi, np.pi]}


@feature("difficulty")
def population(draft, dice):
    """It falls by decades while x1 is negative, and recovers."""
    _require_plain(draft, "flow", "map")
    if draft.is_flow:
        rate = f"n1*({dice.between(5, 25)}*(x1 + 0.1) - n1)"
    else:
        rate = f"n1*exp({dice.between(2, 8)}*tanh(x1 + 0.1))/(1 + n1)"
    draft.add_variable("n1", rate, dice.between(0.2, 0.8))
    draft.forces.append("-0.1*tanh(n1)")
    draft.dissipative = True


@feature("difficulty")
def symmetry(draft, dice):
    """A second copy of the system, which starts as the first does. So their events coincide."""
    _require_plain(draft, "flow", "hamiltonian")
    require("events" in draft.system or draft.has("switch"))
    require(len(draft.variables) <= 4 and all(name[0] in "xv" for name in draft.variables))

    def copy(text):
        return re.sub(r"\bv(\d)", r"w\1", re.sub(r"\bx(\d)", r"y\1", text))

    system = draft.system
    draft.start |= {copy(name): name for name in draft.variables}
    if draft.kind == "flow":
        system["flow"] |= {copy(name): copy(rate) for name, rate in system["flow"].items()}
        draft.variables = list(system["flow"])
    else:
        system["hamiltonian"] += " + " + copy(system["hamiltonian"])
        for half in ("coordinates", "momenta"):
            system[half] = [*system[half], *map(copy, system[half])]
        draft.variables = system["coordinates"] + system["momenta"]
    for name, event in list(system.get("events", {}).items()):
        new = {copy(key): copy(value) for key, value in event["set"].items()}
        draft.add_event(f"second_{name}", copy(event["when"]), new)


@feature("difficulty")
def odd_units(draft, dice):
    require(not draft.is_built_in)
