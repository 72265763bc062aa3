"""EM, against direct maximisation."""

import numpy as np
from scipy import optimize, stats
from support import close

from mipool.kernels import em


def test_em_equals_direct_maximisation():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(3, 80)) + rng.normal(size=80)
    missing = rng.random(z.shape) < 0.25
    patterns = em.Patterns(missing[None])
    fit = em.fit_em(
        patterns.moments(np.where(missing, 0, z)[None], np.ones((1, 80))),
        patterns.missing,
        None,
        1e-10,
    )

    def unpack(theta):
        root = np.zeros((3, 3))
        root[np.tril_indices(3)] = theta[3:]
        return theta[:3], root @ root.T

    def loss(theta):
        (mean, cov), total = unpack(theta), 0.0
        for seen in (~lacking for lacking in np.unique(missing.T, axis=0) if not lacking.all()):
            rows = z[seen][:, (seen != missing.T).all(axis=1)].T
            total -= np.sum(
                stats.multivariate_normal.logpdf(rows, mean[seen], cov[np.ix_(seen, seen)])
            )
        return total

    mean, cov = unpack(optimize.minimize(loss, [0, 0, 0, 1, 0, 1, 0, 0, 1]).x)
    close(fit.mean[0], mean, 0, 1e-5)
    close(fit.cov[0], cov, 0, 1e-5)
