"""De Finetti's problem: the policy that pays the most dividends."""

from dataclasses import replace

from .._base.errors import ConvergenceError, OutOfReach, number
from .._base.unwatched import gathering
from .._models import ContinuousModel, Model, checked_model, depends_on_time, is_composite, problem_of
from .._problem.ends import Robin
from .._problem.problem import Killing, Problem
from .._problem.sources import Reward
from .._problem.tolerance import Tolerance
from .._results.payout import PayoutCurve
from .._solvers.adaptivity.loosening import samples_of
from .._solvers.solution import Status
from .answers import info_of, not_met


def maximize_dividends(
    model: Model, *, discount: float, rtol: float | None = None, atol: float | None = None
) -> PayoutCurve:
    """The most dividends that can be paid before ruin, expected and discounted, and the policy that pays them.

    Any amount may be paid at any time, but none out of debt. The best policy is often one barrier, and in general
    it pays in several bands of surplus.

    Parameters
    ----------
    model : RiskModel or JumpDiffusion
        With no `dividend_barrier`, no waits, no uncertain claim rate and no dependence on time.
    discount : float
        The force of interest by which payments are discounted. It must exceed the rate at which a large surplus grows.
    rtol, atol
        As for `ruin_probability`. The error includes what a better policy might add.

    Returns
    -------
    PayoutCurve
        A `Curve` of amounts, with the `bands` in which dividends are paid.

    Raises
    ------
    ValueError
        If the discount is too small, or the model is of another kind.
    ConvergenceError
        If the tolerance cannot be met.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=1.2, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> best = rf.maximize_dividends(model, discount=0.03)
    >>> print(f"{best(2):.4f} with a barrier at {best.bands[0][0]:.4f}")
    3.7113 with a barrier at 3.9235
    """
    from .._solvers.payout import most_dividends  # Each solver is loaded when it is first needed.

    rate, tolerance = number("discount", discount, above=0), Tolerance.of(rtol, atol)
    problem = replace(_problem(model), killing=Killing(rate), sources=(Reward(),))
    with gathering(problem.unwatched) as remarks:
        try:
            solution, bands, barrier = most_dividends(problem, tolerance)
        except OutOfReach as obstacle:
            raise ConvergenceError(f"no tolerance can be met, because {obstacle}", cause=str(obstacle)) from None
    held, quantity = replace(problem, upper=Robin.slope(barrier, 1.0)), f"most dividends, discounted at {rate:g}"
    info = info_of(solution, held, quantity, repr(model), remarks)
    result = PayoutCurve(solution.curves[0], info, problem.ruin_level + bands)
    if solution.status is Status.MISSED:
        raise not_met(tolerance, solution.verdict, samples_of(solution), result)
    return result


def _problem(model: Model) -> Problem:
    """Return the problem of a model whose best policy looks at the surplus alone."""
    instead = "compare barriers with dividends and sweep"
    if is_composite(checked_model(model)):
        fault = "an uncertain number or a factor"
    elif not isinstance(model, ContinuousModel):
        is_discrete = problem_of(model).period if not depends_on_time(model) else False
        fault, instead = ("discrete time", "state it as a RiskModel") if is_discrete else ("regimes", instead)
    elif model.waits:
        fault = "waits"
    elif depends_on_time(model):
        fault, instead = "dependence on time", f"{instead}, up to a horizon"
    elif model.dividend_barrier is not None:
        raise ValueError(
            "maximize_dividends chooses the policy, and this model has a dividend_barrier already; leave that out, "
            "or use dividends for its value"
        )
    else:
        return problem_of(model)
    raise ValueError(f"maximize_dividends is not solved for a model with {fault}; {instead}")
