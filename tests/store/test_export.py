import csv
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gpu_sali
from tests.support.cases import chart, map_chart


@pytest.fixture
def sweep(small_tiles):
    return gpu_sali.scan(
        chart(9, 5, {"indicators": ["spectrum"]}, energy=[0.1, 0.12]), "out.zarr", backend="numpy"
    )


def rows(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_csv_has_every_start_to_the_last_digit(sweep, command):
    assert command("export", "out.zarr").status == 0
    table = {
        name: [float(row[name] or "nan") for row in rows("out.csv")]
        for name in ("energy", "py", "sali", "spectrum_4")
    }
    for name, values in (
        ("sali", sweep["sali"]),
        ("spectrum_4", sweep["spectrum"][..., 3]),
        ("py", sweep["py"]),
        ("energy", sweep["energy"]),
    ):
        np.testing.assert_array_equal(table[name], values.broadcast_like(sweep["sali"]).values.ravel())


def test_npz_and_netcdf_hold_the_same_result(sweep, command):
    command("export", "out.zarr", "all.npz")
    with np.load("all.npz") as arrays:
        for name, values in sweep.variables.items():
            np.testing.assert_array_equal(arrays[name], values)
    command("export", "out.zarr", "-o", "one.nc", "--at", "energy=0.12")
    xr.testing.assert_equal(xr.open_dataset("one.nc"), sweep.sel(energy=0.12))


def test_users_text_stays_text(command):
    names = ["=1+1", "+A1", "-2", "@SUM(A1)", "Åland, north"]
    Path("starts.csv").write_text(
        "\n".join(["x1,x2,name", *(f'-1,1,"{name}"' for name in names)]), encoding="utf-8"
    )
    gpu_sali.scan(map_chart() | {"start": {"file": "starts.csv"}}, "out.zarr", backend="numpy")
    for file in ("out.csv", "out.nc", "out.npz"):
        assert command("export", "out.zarr", file).status == 0
    assert [row["name"] for row in rows("out.csv")] == ["'=1+1", "'+A1", "'-2", "'@SUM(A1)", "Åland, north"]
    assert rows("out.csv")[0]["x1"] == "-1.0"
    assert xr.open_dataset("out.nc")["name"].values.tolist() == np.load("out.npz")["name"].tolist() == names


def test_an_existing_file_is_kept(sweep, command):
    Path("out.csv").write_text("mine")
    assert "--overwrite" in command("export", "out.zarr").err
    assert Path("out.csv").read_text() == "mine"
    assert command("export", "out.zarr", "--overwrite").status == 0
    assert ".csv, .npz or .nc" in command("export", "out.zarr", "out.xls").err
