"""Draw every shipped scan into `images/`, at the size of a web page. Run it from anywhere."""

import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

from gpu_sali.systems.catalogue import shipped_scans

WIDTH = 760


def main() -> None:
    for name in sys.argv[1:] or shipped_scans():
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run(
                [sys.executable, "-m", "gpu_sali", "run", name, "-o", "scan.zarr"], cwd=folder, check=True
            )
            with Image.open(Path(folder, "scan.png")) as picture:
                small = picture.convert("RGB").resize((WIDTH, picture.height * WIDTH // picture.width))
        small.quantize(128).save(Path(__file__).parent / "images" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    main()
