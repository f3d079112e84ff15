"""How far a fit by MCMC can be trusted."""

from .record import Record

#: As Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021) advise.
STRICT_R_HAT, LEAST_ESS = 1.01, 400


def needs_longer(fit: Record) -> bool:
    """Whether longer chains could make this fit more trustworthy."""
    table = fit.diagnostics
    return table is not None and bool(table.r_hat.max() > STRICT_R_HAT or table.ess.min() < LEAST_ESS)
