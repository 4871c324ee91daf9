"""Draw the shipped scans, the README's strip and the tutorial's figure into `images/`.

Name some scans to draw only those. The stores stay in `build/gallery`, so a second run only draws.
"""

import subprocess
import sys
from pathlib import Path

from PIL import Image

from gpu_sali.systems.catalogue import shipped_scans

IMAGES, WORK = Path(__file__).parent / "images", Path(__file__).parents[1] / "build" / "gallery"
WIDTH, STRIP_HEIGHT = 720, 400
#: The points along each axis, where a scan's own are too few for a sharp picture.
POINTS = {
    "asteroids": 320,
    "barred-galaxy": 330,
    "double-pendulum": 340,
    "fput": 280,
    "froeschle": 320,
    "henon-map": 700,
    "impact-oscillator": 360,
    "lorenz": 600,
    "mathieu": 400,
    "miyamoto-nagai": 320,
    "rossler": 280,
    "rotating-bar": 340,
    "three-body": 360,
    "three-oscillators": 280,
}
#: On a strange attractor every start tends to the same exponent. A short time shows the stable manifolds.
OPTIONS = {
    "henon-map": ["--time", "8", "--indicator", "ftle"],
    "lorenz": ["--time", "3", "--indicator", "ftle"],
}
#: What is drawn, where that is not the scan's usual picture.
VARIABLES = {
    "asteroids": "megno",
    "dynamic-aperture": "stop_time",
    "henon-map": "ftle",
    "lorenz": "ftle",
    "planets": "megno",
    "stadium": "lyapunov",
    "triaxial-galaxy": "drift",
    "tune-footprint": "drift",
}
#: What goes across and up, where that is not the scan's axes.
PLANES = {
    "triaxial-galaxy": ("omega_x/omega_z", "omega_y/omega_z"),
    "tune-footprint": ("omega_x/(2*pi)", "omega_y/(2*pi)"),
}
#: The pictures of periodic orbits, each with the commands that draw it.
HENON_CASCADE = "[system]\nname = 'henon-map'\n[parameters]\na = { from = 0.85, to = 1.4, points = 1101 }\n"
HENON_CASCADE += "[start]\nx = 0\ny = 0\n[run]\ntransient = 2000\ntime = 2000\nsection = { keep = 2000 }\n"
PERIODIC = {
    "periodic-orbits": [
        "chart --points 1024 -o fine.zarr",
        "periodic henon-heiles --points 96 --periods 1:4 -o orbits.nc --overwrite",
        "plot orbits.nc --over fine.zarr --manifolds -o periodic-orbits.png",
    ],
    "periodic-families": [
        "run cascade.toml -o cascade.zarr",
        "periodic cascade.toml --periods 1:8 -o families.nc --overwrite",
        "plot families.nc --over cascade.zarr --limits -1.6:1.4 -o periodic-families.png",
    ],
}
STRIP = ("henon-heiles", "henon-heiles-exits", "dynamic-aperture", "rossler")


def draw(name: str) -> None:
    points = ["--points", str(POINTS[name])] if name in POINTS else []
    commands = [["run", name, "-o", f"{name}.zarr", *points, *OPTIONS.get(name, [])]]
    if name in VARIABLES:
        commands.append(["plot", f"{name}.zarr", "--variable", VARIABLES[name], "-o", f"{name}.png"])
        commands[-1] += ["--x", PLANES[name][0], "--y", PLANES[name][1]] if name in PLANES else []
    run_and_save(name, commands)


def draw_periodic(name: str) -> None:
    (WORK / "cascade.toml").write_text(f"title = 'Hénon map'\n{HENON_CASCADE}", "utf-8")
    run_and_save(name, [each.split() for each in PERIODIC[name]])


def run_and_save(name: str, commands: list[list[str]]) -> None:
    for arguments in commands:
        subprocess.run([sys.executable, "-m", "gpu_sali", *arguments], cwd=WORK, check=True)
    with Image.open(WORK / f"{name}.png") as picture:
        save(picture.resize((WIDTH, picture.height * WIDTH // picture.width), Image.Resampling.LANCZOS), name)


def save(picture: Image.Image, name: str) -> None:
    picture.convert("RGB").quantize(96, Image.Quantize.MAXCOVERAGE, kmeans=8).save(
        IMAGES / f"{name}.png", optimize=True
    )


def draw_tutorial() -> None:
    scan = (IMAGES.parent / "tutorial.md").read_text("utf-8").partition("```toml pendulums.toml")[2]
    (WORK / "tutorial.toml").write_text(scan.partition("```")[0], "utf-8")
    command = ["run", "tutorial.toml", "-o", "tutorial.zarr", "--size", "3.4x3.4"]
    subprocess.run([sys.executable, "-m", "gpu_sali", *command], cwd=WORK, check=True)
    with Image.open(WORK / "tutorial.png") as picture:
        save(picture, "tutorial")


def draw_strip() -> None:
    pictures = [Image.open(WORK / f"{name}.png") for name in STRIP]
    widths = [each.width * STRIP_HEIGHT // each.height for each in pictures]
    strip = Image.new("RGB", (sum(widths), STRIP_HEIGHT))
    for index, (picture, width) in enumerate(zip(pictures, widths, strict=True)):
        strip.paste(picture.resize((width, STRIP_HEIGHT), Image.Resampling.LANCZOS), (sum(widths[:index]), 0))
    save(strip, "strip")


if __name__ == "__main__":
    WORK.mkdir(parents=True, exist_ok=True)
    for each in sys.argv[1:] or [*shipped_scans(), *PERIODIC, "tutorial"]:
        if each == "tutorial":
            draw_tutorial()
        elif each in PERIODIC:
            draw_periodic(each)
        else:
            draw(each)
    if all((WORK / f"{each}.png").exists() for each in STRIP):
        draw_strip()
