"""Sample a model with NumPyro's NUTS, in double precision.

Every latent term is non-centred: a basis, computed outside the timer, times standard normal scores. The basis holds
the constraints exactly. Each function below returns the latent part of the predictor, as a function that samples it.
"""

import time

import numpy as np
import pandas as pd
from scipy.linalg import eigh

from .models import FIXED_SD, QUANTILES, Result, Unavailable, besag_basis, stack, walk_basis

try:
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions, sample
    from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
    from numpyro.infer import MCMC, NUTS
except ImportError as error:
    raise Unavailable(f'it needs {error.name}: run pip install ".[benchmark]"') from error


def start(chains):
    """Give each chain a device. This must come before JAX computes anything."""
    numpyro.enable_x64()
    numpyro.set_platform("cpu")
    numpyro.set_host_device_count(chains)
    return f"NumPyro {numpyro.__version__}, JAX {jax.__version__}"


def pc_sd(name, upper=1):
    return sample(name, distributions.Exponential(-np.log(0.01) / upper))


def scores(name, *shape):
    return sample(name, distributions.Normal().expand(shape))


def glmm(model, upper=1):
    group = model.data.group.to_numpy()
    return lambda: pc_sd("iid(group).sd", upper) * scores("groups", group.max() + 1)[group]


def binary(model):
    return glmm(model, upper=10)


def bym2(model):
    basis, area = besag_basis(model.context["graph"]), model.data["area"].to_numpy()

    def latent():
        phi = sample("bym2(area).phi", distributions.Uniform())
        spatial, independent = basis @ scores("spatial", basis.shape[1]), scores("independent", len(basis))
        return pc_sd("bym2(area).sd") * (jnp.sqrt(phi) * spatial + jnp.sqrt(1 - phi) * independent)[area]

    return latent


def smooth(model):
    t = model.data.t.to_numpy()
    basis, line = walk_basis(t.max() + 1, 2), np.linspace(-1, 1, t.max() + 1)

    def latent():
        slope = sample("slope", distributions.ImproperUniform(distributions.constraints.real, (), ()))
        return (slope * line + pc_sd("rw2(t).sd") * (basis @ scores("curve", basis.shape[1])))[t]

    return latent


def finite_elements(mesh):
    """Return the dense lumped mass and stiffness matrices of linear elements."""
    corners = mesh.vertices[mesh.cells]
    opposite = np.roll(corners, 1, axis=1) - np.roll(corners, 2, axis=1)
    area = np.abs(np.linalg.det(opposite[:, :2])) / 2
    stiffness = np.zeros((len(mesh), len(mesh)))
    local = opposite @ opposite.swapaxes(1, 2) / (4 * area[:, None, None])
    np.add.at(stiffness, (mesh.cells[:, :, None], mesh.cells[:, None, :]), local)
    return np.diag(np.bincount(mesh.cells.ravel(), np.repeat(area / 3, 3))), stiffness


def matern(model):
    """The eigenvectors of the mesh's Laplacian diagonalise the precision at every range."""
    mesh = model.context["mesh"]
    mass, stiffness = finite_elements(mesh)
    values, vectors = eigh(stiffness, mass)
    basis = mesh.projector(model.data[["east", "north"]].to_numpy()) @ vectors

    def latent():
        reach = sample("matern(east, north).range", distributions.InverseGamma(1, -np.log(0.05) * 0.1))
        kappa = np.sqrt(8) / reach
        spectrum = pc_sd("matern(east, north).sd") * np.sqrt(4 * np.pi) * kappa / (kappa**2 + values)
        return basis @ (spectrum * scores("field", len(values)))

    return latent


def spacetime(model):
    t, area = model.data.t.to_numpy(), model.data["area"].to_numpy()
    steps = np.arange(t.max() + 1)
    trend, space, lag = walk_basis(len(steps), 1), besag_basis(model.context["graph"]), steps[:, None] - steps

    def latent():
        rho = sample("besag(area):ar1(t).rho", distributions.Uniform(-1, 1))
        powers = jnp.cumprod(jnp.where(steps > 0, rho, 1))
        root = jnp.tril(powers[np.abs(lag)]) * jnp.where(steps > 0, jnp.sqrt(1 - rho**2), 1)
        maps = pc_sd("besag(area):ar1(t).sd") * (root @ scores("maps", len(steps), space.shape[1]) @ space.T)
        return pc_sd("rw1(t).sd") * (trend @ scores("trend", trend.shape[1]))[t] + maps[t, area]

    return latent


LATENT = {term.__name__: term for term in (glmm, binary, bym2, smooth, matern, spacetime)}


def joint(model, latent, columns):
    """Return the NumPyro model."""
    y, trials, exposure = (np.asarray(model.data.get(name, 1), float) for name in ("y", "trials", "exposure"))

    def density():
        predictor = latent() + sum(sample(name, distributions.Normal(0, FIXED_SD)) * x for name, x in columns.items())
        numpyro.deterministic("predictor", predictor[model.rows])
        cumulant = trials * jax.nn.softplus(predictor) if model.family == "binomial" else exposure * jnp.exp(predictor)
        numpyro.factor("y", (y * predictor - cumulant).sum())

    return density


def summarize(draws, names):
    """Summarise draws by chain, iteration and quantity. A quantile's error follows from its indicator's sample size."""
    pooled = draws.reshape(-1, draws.shape[2])
    table = {"sd": pooled.std(axis=0), "ess": effective_sample_size(draws), "rhat": split_gelman_rubin(draws)}
    for column, p in QUANTILES.items():
        table[column] = np.quantile(pooled, p, axis=0)
        steps = np.sqrt(p * (1 - p) / np.abs(effective_sample_size(1.0 * (draws <= table[column]))))
        ends = [np.quantile(x, np.clip([p - step, p + step], 0, 1)) for x, step in zip(pooled.T, steps, strict=True)]
        table[f"error of {column}"] = np.diff(ends)[:, 0] / 2
    return pd.DataFrame(table, index=names)


def run(name, model, chains, warmup, draws, seed):
    columns = {"Intercept": 1.0} | ({"x": model.data.x.to_numpy()} if "x" in model.data else {})
    kernel = NUTS(joint(model, LATENT[name](model), columns), target_accept_prob=0.9)

    def chain(key):
        sampler = MCMC(kernel, num_warmup=warmup, num_samples=draws, progress_bar=False)
        sampler.run(key)
        found = sampler.get_samples()
        return {site: found[site] for site in [*columns, *model.hyper, "predictor"]}, sampler.get_extra_fields()

    keys, began = jax.random.split(jax.random.PRNGKey(seed), chains), time.perf_counter()
    compiled = jax.pmap(chain).lower(keys).compile()
    ready = time.perf_counter()
    found, extra = jax.device_get(compiled(keys))
    seconds = time.perf_counter() - ready

    fixed, hyper = (summarize(np.stack([found[k] for k in names], 2), names) for names in (list(columns), model.hyper))
    table = stack(fixed, hyper, summarize(found["predictor"], model.rows))
    note = (
        f"least effective sample size {table.ess.min():,.0f}, largest R-hat {table.rhat.max():.3f}, "
        f"{extra['diverging'].sum()} divergences, {ready - began:.1f} s more to compile"
    )
    errors = table.filter(like="error").set_axis(list(QUANTILES), axis=1)
    return Result(table, seconds, note, standard_errors=errors)
