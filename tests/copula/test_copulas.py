"""The copulas, against SciPy, their textbook formulas and their own samplers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from ppl_netmodels.numerics import copulas
from ppl_netmodels.numerics.precision import float64

FAMILIES = [
    ("gumbel", 3.5),
    ("gaussian", -0.7),
    ("gaussian", 0.95),
    ("frank", 6.0),
    ("frank", -4.0),
    ("independence", 0.0),
]
U, V = (grid.ravel() for grid in np.meshgrid(*[np.array([0.02, 0.3, 0.55, 0.9])] * 2))


def reference(name, theta):
    if name == "gaussian":
        normal = stats.multivariate_normal(cov=[[1, theta], [theta, 1]], abseps=1e-12, releps=1e-12)
        return normal.cdf(stats.norm.ppf(np.c_[U, V]))
    if name == "gumbel":
        return np.exp(-(((-np.log(U)) ** theta + (-np.log(V)) ** theta) ** (1 / theta)))
    return (
        U * V
        if name == "independence"
        else -np.log1p(np.expm1(-theta * U) * np.expm1(-theta * V) / np.expm1(-theta)) / theta
    )


@pytest.mark.parametrize(("name", "theta"), FAMILIES)
def test_values_densities_and_samples_agree(name, theta):
    copula, exact, size = copulas.COPULAS[name], reference(name, theta), 100_000
    np.testing.assert_allclose(copula.cdf(U, V, np.array(theta)), exact, atol=1e-8)

    @jax.jit
    def run(theta):
        mixed = jax.vmap(jax.grad(jax.grad(copula.cdf), 1), (0, 0, None))(jnp.array(U), jnp.array(V), theta)
        return (
            mixed,
            copula.log_density(jnp.array(U), jnp.array(V), theta),
            copula.sample(jax.random.PRNGKey(0), jnp.full(size, theta)),
        )

    with float64():
        mixed, log_density, (u, v) = jax.tree.map(np.array, run(theta))
    np.testing.assert_allclose(np.exp(log_density), mixed, atol=1e-6)
    seen = ((u[:, None] < U) & (v[:, None] < V)).mean(0)
    assert (np.abs(seen - exact) < 4.5 * np.sqrt(exact * (1 - exact) / size) + 2 / size).all()


@pytest.mark.parametrize(
    ("name", "theta"), [*FAMILIES, ("gumbel", 1.0), ("gumbel", 300.0), ("frank", 0.0), ("frank", -800.0)]
)
def test_tables_sum_to_the_memberships_even_in_the_corners(name, theta):
    rng = np.random.default_rng(0)
    sender, receiver = np.concatenate(
        [rng.dirichlet(np.full(4, 0.1), (2, 50)), [np.eye(4), np.eye(4)[[0, 2, 1, 3]]]], 1
    )
    table, matrix = copulas.table(name, sender, receiver, np.array(theta)), rng.random((4, 4))
    np.testing.assert_allclose(table.sum(2), sender, atol=1e-8)
    np.testing.assert_allclose(table.sum(1), receiver, atol=1e-8)
    added = copulas.excess(name, sender.T, receiver.T, matrix, np.array(theta))
    np.testing.assert_allclose(
        added + ((sender @ matrix) * receiver).sum(1), (table * matrix).sum((1, 2)), atol=1e-8
    )
    with float64():
        slopes = jax.jit(jax.grad(lambda s, t: copulas.excess(name, s, receiver.T, matrix, t).sum(), (0, 1)))(
            sender.T.copy(), theta
        )
        assert all(np.isfinite(slope).all() for slope in slopes)
