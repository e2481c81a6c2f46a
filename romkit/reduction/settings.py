"""What a reduction is asked for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Goal:
    """The numbers that shape a reduced model.

    Attributes:
        accuracy: The relative error from which the inner tolerances follow.
        targeted: Whether training goes on until it reaches that error.
        modes: The most modes, if there is a limit.
        delta: The tolerance of the quadrature, if it is not to follow from `accuracy`.
        extra_points: The size of the extra set P_train,eq of a steady problem.
        hierarchical: Whether trajectories become modes by HAPOD, and not by nested POD.
    """

    accuracy: float
    targeted: bool = True
    modes: int | None = None
    delta: float | None = None
    extra_points: int = 0
    hierarchical: bool = False
