"""Algorithm 3, the main iteration: null steps until a serious one, or until none is in sight."""

from abc import ABC, abstractmethod

from scipy_dc._core.problem import Problem
from scipy_dc._methods.bundle.model import CuttingPlanes, Proposal
from scipy_dc._methods.bundle.point import Components, Secant, made_feasible


def main_iteration(rules: "Proximity") -> bool:
    """Whether the centre has moved. If not, Step 3 follows: it is tested for stationarity."""
    problem, model, centre = rules.problem, rules.model, rules.model.centre
    # Steps 0 and 1.
    for _ in range(rules.begin()):
        if (has_moved := rules.shortcut()) is not None:
            return has_moved
        # Step 2: the global minimiser of the model.
        proposal = model.minimise(rules.t)
        rules.residual = proposal.residual
        if rules.is_negligible(proposal):
            if rules.looks_farther(proposal):
                continue
            break
        # Step 4: the descent test (29).
        trial = Components(problem, made_feasible(problem, centre.x + proposal.step))
        is_serious = centre.f - trial.f >= rules.descent_fraction * proposal.decrease
        # Step 5a: a point far above the start gives no cut.
        if rules.is_too_far(trial) or not trial.try_to_linearise(problem):
            rules.retreat()
        elif is_serious:
            rules.after_serious_step(proposal, trial, secant := Secant(centre, trial))
            model.move_to(trial, secant)
            return True
        else:
            # Steps 5b and 6.
            secant = Secant(centre, trial)
            rise_of_g = model.add_cuts(trial, secant, with_h=proposal.change_of_h <= 0)
            rules.after_null_step(proposal, trial, secant, rise_of_g)
    rules.end()
    return False


class Proximity(ABC):
    """The rules for the proximity parameter t, and for the end of a main iteration."""

    def __init__(self, problem: Problem, model: CuttingPlanes, t: float, m2: float) -> None:
        self.problem, self.model, self.t, self.descent_fraction = problem, model, t, m2
        self.residual = float("nan")  # the norm of the latest aggregate subgradient

    @abstractmethod
    def begin(self) -> int:
        """Returns the most subproblems that this main iteration may solve."""

    @abstractmethod
    def is_negligible(self, proposal: Proposal) -> bool: ...

    @abstractmethod
    def is_too_far(self, trial: Components) -> bool: ...

    @abstractmethod
    def retreat(self) -> None: ...

    @abstractmethod
    def after_serious_step(self, proposal: Proposal, trial: Components, secant: Secant) -> None:
        """The centre has yet to move."""

    @abstractmethod
    def after_null_step(
        self, proposal: Proposal, trial: Components, secant: Secant, rise_of_g: float
    ) -> None: ...

    def jump_to(self, point: Components) -> None:
        """Go on from the better point that Algorithm 1 has found."""
        self.model.move_to(point, Secant(self.model.centre, point))

    # The paper has none of the last three.

    def shortcut(self) -> bool | None:
        """Steps of another kind, with the result of `main_iteration`; None to go on with cuts."""
        return None

    def looks_farther(self, proposal: Proposal) -> bool:
        """Whether t has grown, to try again after a negligible step."""
        return False

    def end(self) -> None:  # noqa: B027
        """Called where no serious step was found."""
