"""Every format and sampler. Where several would claim a file or an object, the first does."""

from smc_post.formats.containers import arrays, arviz_json, csv, excel, netcdf, parquet, zarr
from smc_post.formats.records import Format
from smc_post.formats.samplers.hamiltonian import blackjax, numpyro, nutpie, pymc, stan
from smc_post.formats.samplers.metropolis import cobaya, emcee, getdist
from smc_post.formats.samplers.nested import dynesty, nautilus, ultranest

REGISTRY: tuple[Format, ...] = (
    cobaya.FORMAT,
    dynesty.FORMAT,
    ultranest.FORMAT,
    nautilus.FORMAT,
    pymc.FORMAT,
    nutpie.FORMAT,
    numpyro.FORMAT,
    blackjax.FORMAT,
    stan.FORMAT,
    emcee.FORMAT,
    getdist.FORMAT,
    # Containers take what no sampler has claimed.
    netcdf.FORMAT,
    zarr.FORMAT,
    arviz_json.FORMAT,
    arrays.NPZ,
    arrays.NPY,
    parquet.FORMAT,
    excel.FORMAT,
    csv.FORMAT,
)
