import os
import stat
from pathlib import Path

import pytest
import xarray as xr

from smc_post import InputError
from smc_post.atomic import replacing


@pytest.mark.parametrize(
    "output", ["runs.csv", "./sub/../runs.csv", "soft.csv", "hard.csv", "sub/up/runs.csv"]
)
def test_an_input_is_never_overwritten(refusal, runs, output):
    Path("sub").mkdir()
    Path("soft.csv").symlink_to("runs.csv")
    Path("hard.csv").hardlink_to("runs.csv")
    Path("sub/up").symlink_to("..")
    before = Path("runs.csv").read_bytes()
    assert "would overwrite the input" in refusal("expect", "runs.csv", "-o", output)
    assert Path("runs.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("source", "output"),
    [
        ("a.zarr", "a.zarr/zarr.json"),
        ("a.zarr", "a.zarr/posterior/x/c/new.csv"),
        ("a.zarr", "link.json"),
        ("a.zarr/posterior", "a.zarr/zarr.json"),
    ],
)
def test_nothing_is_written_inside_a_zarr_store(refusal, source, output):
    tree = xr.DataTree.from_dict({"posterior": xr.Dataset({"x": ("draw", [1.0, 2, 3])})})
    tree.to_zarr("a.zarr", consolidated=False)
    Path("link.json").symlink_to("a.zarr/zarr.json")
    assert "lies inside" in refusal("expect", source, "-o", output)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o out.xlsx", "'.nc', '.csv', '.json'"),
        ("-o nowhere/out.csv", "folder does not exist"),
        ("-o folder.csv", "is a folder"),
        ("-o out.csv -o ./out.csv", "two outputs"),
        ("--report nowhere/out.html", "folder does not exist"),
        ("--report out.pdf", "'.html'"),
    ],
)
def test_outputs_are_checked_before_the_input_is_read(refusal, flags, message):
    Path("folder.csv").mkdir()
    Path("damaged.nc").write_bytes(b"CDF")
    assert message in refusal("expect", "damaged.nc", *flags.split())


@pytest.mark.parametrize(("raised", "seen"), [(KeyboardInterrupt, KeyboardInterrupt), (OSError, InputError)])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(raised, seen):
    Path("out").write_text("old")
    with pytest.raises(seen), replacing("out") as temporary:
        temporary.write_text("half")
        raise raised
    assert os.listdir() == ["out"]
    assert Path("out").read_text() == "old"


def test_replacing_keeps_links_and_permissions():
    Path("out").write_text("old")
    Path("out").chmod(0o640)
    Path("link").symlink_to("out")
    with replacing("link") as temporary:
        temporary.write_text("new")
    assert Path("link").is_symlink()
    assert Path("out").read_text() == "new"
    assert stat.S_IMODE(Path("out").stat().st_mode) == 0o640
