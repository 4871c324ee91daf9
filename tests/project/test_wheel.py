import subprocess
import sys
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

from tests.support.cases import ROOT, child_environment


def test_the_wheel_draws_a_chart_away_from_the_checkout(tmp_path):
    site = tmp_path / "dé jà vu"
    with zipfile.ZipFile(
        next(WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"]))
    ) as wheel:
        wheel.extractall(site)
    assert (site / "gpu_sali" / "py.typed").exists()
    script = (
        "import gpu_sali.files as f; print(f.shipped('kernels')); from gpu_sali.cli.main import main; main()"
    )
    command = [
        sys.executable,
        "-c",
        script,
        "chart",
        "--points",
        "8",
        "--backend",
        "native",
        "-o",
        "out.zarr",
    ]
    done = subprocess.run(
        command,
        env=child_environment(PYTHONPATH=str(site), PYTHONUTF8="1"),
        capture_output=True,
        encoding="utf-8",
    )
    assert done.stdout.startswith(str(site)), done.stderr
    assert Path("out.png").exists()
