"""The part of the algorithm seam that runs inside the agents."""

from dataclasses import dataclass
from typing import Any

from ..arrays import Floats
from .messages import IterationReport
from .plugins import blaming, check_shape


@dataclass
class Accelerator:
    """Changes where the loop's fixed-point iteration goes next, as momentum or Halpern's anchor do.

    The iterate is spread over the agents. Each batch of devices, and the DSO, gets a copy of this object for its own
    part, and so does the coordinator. A copy may keep what it likes on `self`. All copies are made anew whenever the
    loop starts again.
    """

    def instruct(self, report: IterationReport) -> Any:
        """Decide at the coordinator, after an iteration, what all agents do in the next one.

        Returns:
            A small value, such as a weight or a call to restart, that reaches each `extrapolate`.
        """
        return None

    def extrapolate(self, before: Floats, after: Floats, instruction: Any) -> Floats:
        """Return an agent's next iterate. It should be the same linear mix in every agent.

        Args:
            before: The agent's Douglas-Rachford state before this iteration's step, at the present penalty.
            after: Its state after the plain step. The agent reuses this array, so copy it to keep it.
            instruction: What `instruct` last returned, or None in a first iteration.
        """
        return after


def extrapolated(accelerator: Accelerator, before: Floats, after: Floats, instruction: Any) -> Floats:
    """Call an accelerator's `extrapolate`, and say what is wrong if it fails."""
    owner = f"the accelerator {type(accelerator).__name__}"
    with blaming(owner):
        state = accelerator.extrapolate(before, after, instruction)
    check_shape(state, after.shape, f"what extrapolate of {owner} returns")
    return state
