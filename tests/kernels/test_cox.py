"""The partial likelihood, against statsmodels and against sums over each risk set."""

import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.tools.numdiff import approx_fprime
from support import close, sample

from mipool.kernels.cox import PartialLikelihood, RiskSets, Steps, fit_cox, timeline

N = 60
FRAMES = [sample(N, seed) for seed in range(3)]
X = np.array([[frame.x, frame.z] for frame in FRAMES])
TIME = np.array([np.ceil(4 * frame.time) for frame in FRAMES], int)  # with many ties
STATUS = np.array([frame.status for frame in FRAMES], float)
OFFSET = np.log([frame.w for frame in FRAMES])
KEPT = 1.0 * (np.random.default_rng(0).random((3, N)) < 0.8)
COPIES = 1.0 * np.random.default_rng(0).integers(3, size=(3, N))


def risk_sets(weight):
    return RiskSets(TIME, TIME.max() + 1, STATUS, weight)


@pytest.mark.parametrize(
    ("ties", "weight"), [("breslow", COPIES), ("efron", KEPT)], ids=["breslow", "efron"]
)
def test_a_weighted_fit_is_statsmodels_on_repeated_rows(ties, weight):
    fit = fit_cox(X, risk_sets(weight), np.zeros((3, 2)), OFFSET, efron=ties == "efron")
    assert fit.converged.all()
    for r in range(3):
        rows = np.repeat(np.arange(N), weight[r].astype(int))
        expected = sm.PHReg(
            TIME[r, rows], X[r].T[rows], STATUS[r, rows], offset=OFFSET[r, rows], ties=ties
        ).fit()
        close(fit.params[r], expected.params, 1e-6)
        close(fit.root[r] @ fit.root[r].T, expected.cov_params(), 1e-5)


def test_the_cumulative_hazard_is_breslows_sum():
    risk = np.exp(X[:, 0])
    found = risk_sets(COPIES).cumulative_hazard(risk)
    for r, (time, weight) in enumerate(zip(TIME, COPIES)):
        deaths = np.flatnonzero(STATUS[r] * weight)
        jumps = [weight[i] / (weight * risk[r])[time >= time[i]].sum() for i in deaths]
        close(found[r], (time[:, None] >= time[deaths]) @ jumps)


@pytest.mark.parametrize("efron", [False, True])
def test_a_score_residual_is_the_scores_derivative_in_that_rows_weight(efron):
    x, time, status = X[0].T, TIME[0], STATUS[0]
    entry, risk = time // 2 * (np.arange(N) % 2), np.exp(x @ [0.5, -0.3])

    def score(weight):
        total = (weight * status) @ x
        for at in np.unique(time[status > 0]):
            died = (time == at) & (status > 0)
            for gone in efron * np.arange(died.sum()) / died.sum():
                shares = weight * risk * (((entry < at) & (time >= at)) - gone * died)
                total = total - weight[died].mean() * (shares @ x) / shares.sum()
        return total

    weight = np.exp(OFFSET[0])
    ranks, before = timeline(time, entry, None)
    sets = RiskSets(ranks[None], ranks.max() + 1, status[None], weight[None], before[None])
    scores = PartialLikelihood(X[:1], Steps(sets, efron), np.log(risk)[None]).scores()
    close(scores[0], approx_fprime(weight, score, centered=True) * weight, 1e-6, 1e-7)
