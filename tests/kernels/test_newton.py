"""Newton's method, on functions whose maximum is known."""

import numpy as np
from support import close

from mipool.kernels.newton import ROUGH, maximise


def longest(step):
    return np.abs(step).max(axis=1)


def poisson_means(totals):
    """The log-likelihood of a log mean, for one count each."""
    return lambda params: (totals[:, None] - np.exp(params), np.exp(params)[..., None])


def test_a_quadratic_gives_its_peak_and_inverse_curvature():
    rng = np.random.default_rng(0)
    x, peak, start = rng.normal(size=(4, 3, 9)), rng.normal(size=(4, 3)), np.zeros((4, 3))
    curvature = x @ x.mT

    def derivatives(params):
        return np.einsum("rij,rj->ri", curvature, peak - params), curvature

    found = maximise(derivatives, longest, start, max_iterations=2)
    close(found.params, peak)
    close(found.root @ found.root.mT, np.linalg.inv(curvature))
    assert found.converged.all() and (found.rank == 3).all() and not start.any()


def test_a_step_that_overshoots_is_shortened():
    """On -log cosh, plain Newton steps diverge from beyond 1.09."""

    def derivatives(params):
        return -np.tanh(params), np.cosh(params)[..., None] ** -2

    found = maximise(derivatives, longest, [[0.5], [2.0], [-3.0]])
    assert found.converged.all()
    close(found.params, 0, 0, 1e-10)


def test_a_maximum_at_infinity_has_not_converged_and_spoils_no_other():
    found = maximise(poisson_means(np.array([3.0, 0.0, 40.0])), longest, np.zeros((3, 1)))
    assert found.converged.tolist() == [True, False, True]
    close(found.params[::2, 0], np.log([3, 40]))
    close(found.root[::2, 0, 0] ** 2, [1 / 3, 1 / 40], 1e-6)


def test_a_rough_fit_is_within_half_the_square_of_its_tolerance():
    for start in np.linspace(-1, 3, 17):
        found = maximise(poisson_means(np.array([3.0])), longest, [[start]], ROUGH)
        # Half the square is the leading term; the next is a third of the cube.
        assert found.converged.all() and abs(found.params - np.log(3)) < ROUGH**2 / 2 + ROUGH**3


def test_a_flat_direction_lowers_the_rank():
    def derivatives(params):
        return (2 - params.sum(axis=1, keepdims=True)) * [1, 1], np.ones((1, 2, 2))

    found = maximise(derivatives, longest, np.zeros((1, 2)))
    assert found.converged.all() and found.rank.tolist() == [1]
    close(found.params, [[1, 1]])
