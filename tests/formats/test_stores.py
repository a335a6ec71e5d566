import gzip
import json
import pickle
import shutil
import zipfile

import h5netcdf
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smc_post as smc
from smc_post.formats import as_tree
from smc_post.formats.groups import VouchedDensity, vouched_density

pytestmark = pytest.mark.filterwarnings("ignore:::zarr")
STORES = ["netcdf", "zarr2", "zarr3", "zarr3 zipped", "zarr2 zipped in a folder"]


def draws(seed=0):
    values = np.random.default_rng(seed).normal(size=(2, 500, 3))
    return xr.Dataset({"a": (("chain", "draw", "k"), values)}, {"k": [10, 20, 30]})


def save(posterior, kind, path):
    tree = xr.DataTree.from_dict({"posterior": posterior})
    if kind == "netcdf":
        tree.to_netcdf(path, engine="h5netcdf")
        return path
    tree.to_zarr(path, zarr_format=int(kind[4]))
    if "zipped" not in kind:
        return path
    return shutil.make_archive(path, "zip", *((path.parent, path.name) if "folder" in kind else (path,)))


@pytest.mark.parametrize("kind", STORES)
def test_a_store_is_loaded_or_streamed(tmp_path, monkeypatch, kind):
    path = save(draws(), kind, tmp_path / "store")
    loaded = smc.load(path)["posterior"].to_dataset()
    assert loaded["a"].chunks is None
    xr.testing.assert_identical(loaded, draws())

    monkeypatch.setenv("SMC_POST_MAX_BYTES", "23kB")
    with pytest.raises(smc.InputError, match="too large"):
        smc.load(path)
    for tree in (smc.load(path, chunks={"k": 1}), as_tree(path)):
        assert tree["posterior"]["a"].chunks is not None
        np.testing.assert_array_equal(tree["posterior"]["a"], draws()["a"])


def test_a_loaded_file_is_closed(tmp_path):
    path = save(draws(), "netcdf", tmp_path / "draws.nc")
    tree = smc.load(path)
    h5py.File(path, "w").close()  # HDF5 refuses this while the file is open.
    np.testing.assert_array_equal(tree["posterior"]["a"], draws()["a"])


def test_stores_join_as_chains(tmp_path):
    paths = [save(draws(seed), "netcdf", tmp_path / f"{seed}.nc") for seed in (0, 1)]
    np.testing.assert_array_equal(smc.load(paths)["posterior"]["a"][2:], draws(1)["a"])
    with pytest.raises(smc.InputError, match="differ in size"):
        smc.load([paths[0], save(draws().isel(draw=slice(9)), "netcdf", tmp_path / "short.nc")])
    with pytest.raises(smc.InputError, match="same draws"):
        smc.load([paths[0], shutil.copy(paths[0], tmp_path / "copy.nc")])


def test_a_missing_chunk_warns(tmp_path):
    path = save(draws().chunk(chain=1), "zarr2", tmp_path / "store")
    (path / "posterior" / "a" / "1.0.0").unlink()
    assert "lacks 1 of the 2 chunks" in smc.load(path)["posterior"].attrs["smc_post_warnings"]


def edit_array(path, **changes):
    file = save(draws(), "zarr2", path) / "posterior" / "a" / ".zarray"
    file.write_text(json.dumps(json.loads(file.read_text()) | changes))


def hollow_netcdf(path):
    with h5netcdf.File(path, "w") as file:
        file.dimensions = {"draw": 10**11}
        file.create_variable("a", ("draw",), float, chunks=(1000,))


def hollow_npz(path):
    with zipfile.ZipFile(path, "w") as archive, archive.open("a.npy", "w") as member:
        np.lib.format.write_array_header_1_0(
            member, {"descr": "<f8", "fortran_order": False, "shape": (10**11,)}
        )


def hollow_emcee(path):
    with h5py.File(path, "w") as file:
        file.create_group("mcmc").attrs.update(nwalkers=10, iteration=10**10)
        file.create_dataset("mcmc/chain", (10**10, 10, 2), float, chunks=(10, 10, 2))


def hollow_zarr(path):
    edit_array(path, shape=[2, 10**11, 3])


@pytest.mark.parametrize("make", [hollow_netcdf, hollow_npz, hollow_emcee, hollow_zarr])
def test_a_small_file_that_declares_a_huge_array_is_never_read(tmp_path, make):
    make(tmp_path / "file")
    for read in (smc.load, as_tree, lambda path: smc.load(path, chunks="auto")):
        with pytest.raises(smc.InputError, match=r"too large.*SMC_POST_MAX_BYTES"):
            read(tmp_path / "file")


@pytest.mark.parametrize("writer", ["to_csv", "to_parquet", "to_excel"])
def test_the_limit_holds_for_tables_and_can_be_raised(tmp_path, writer):
    with (tmp_path / "table").open("wb") as file:
        getattr(pd.DataFrame({"a": np.zeros(500), "b": 1.0}), writer)(file)
    with pytest.raises(smc.InputError, match="too large"):
        smc.load(tmp_path / "table", max_bytes=5000)
    assert smc.load(tmp_path / "table", max_bytes="1 MiB")["posterior"].sizes["draw"] == 500


class Marks:
    """Leaves a file behind if it is ever unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return type(self.path).touch, (self.path,)


def test_pickles_are_refused_unopened(tmp_path, write):
    payload = Marks(tmp_path / "ran")
    paths = [write(pickle.dumps(payload, protocol), f"{protocol}.nc") for protocol in range(6)]
    paths.append(write(gzip.compress(pickle.dumps(payload))))
    np.savez(tmp_path / "a.npz", results=np.array(payload))
    np.save(tmp_path / "a.npy", np.array(payload))
    edit_array(tmp_path / "store", filters=[{"id": "pickle"}])
    for path in (*paths, tmp_path / "a.npz", tmp_path / "a.npy", tmp_path / "store"):
        with pytest.raises(smc.InputError, match=r"pickle.*If you trust"):
            smc.load(path)
    assert not (tmp_path / "ran").exists()


def test_truncated_files_are_refused(data, write):
    for name in ("*.nc", "*.zip", "*.npz", "*.h5", "pymc*.json", "*/*.gz"):
        content = next(data.glob(name)).read_bytes()
        for length in (20, len(content) // 2):
            with pytest.raises(smc.InputError, match="truncated"):
                smc.load(write(content[:length], "cut"))


def test_missing_and_foreign_files_are_refused(data, tmp_path, write):
    with h5py.File(tmp_path / "plain.h5", "w") as file:
        file["a"] = np.zeros(3)
    for path, message in {
        tmp_path / "absent.nc": "does not exist",
        tmp_path: "folder",
        tmp_path / "plain.h5": "not netCDF",
        write(np.random.default_rng(0).bytes(2000), "noise"): "neither text",
        write("<!DOCTYPE html><p>404</p>", "page.csv"): "HTML",
        data / "regression_means.json": "not ArviZ's",
        write("theory: null\nparams: none\n", "settings.yaml"): "not a table",
    }.items():
        with pytest.raises(smc.InputError, match=message):
            smc.load(path)


def test_a_format_can_be_forced(data):
    path = data / "cmdstan" / "optimize.csv"
    assert smc.load(path, format="csv")["posterior"]["k"].item() == -2.8091513
    for format in ("netcdf", "zarr", "npz", "xlsx", "parquet", "emcee", "cobaya", "getdist", "json"):
        with pytest.raises(smc.InputError, match=r"optimize\.csv"):
            smc.load(path, format=format)
    with pytest.raises(smc.InputError, match="'xlsx', 'zarr'"):
        smc.load(path, format="fits")


def test_a_vouched_density_survives_netcdf_but_not_the_loss_of_a_variable(tmp_path):
    vouched = VouchedDensity("lp", ("a", "b"), {"a": (0.0, np.inf)})
    column = ("draw", np.arange(5.0))
    groups = {
        "posterior": xr.Dataset({"a": column, "b": column}, attrs=vouched.as_attrs()),
        "sample_stats": xr.Dataset({"lp": column}),
    }
    xr.DataTree.from_dict(groups).to_netcdf(tmp_path / "run.nc", engine="h5netcdf")
    loaded = {name: node.to_dataset() for name, node in smc.load(tmp_path / "run.nc").children.items()}
    assert vouched_density(loaded) == vouched
    assert vouched_density(loaded | {"posterior": loaded["posterior"].drop_vars("b")}) is None
    assert vouched_density({"posterior": loaded["posterior"]}) is None
