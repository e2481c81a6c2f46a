"""Why an answer has no estimates, or no value."""

import enum

NOT_FINITE = (
    "the residual is not finite there. A reduced solution may overshoot slightly, so guard the operand of a "
    "root, a power or a logarithm that the true one takes to its limit, as in "
    "ufl.max_value(T - 300, 0) ** 1.25"
)


class Doubt(enum.IntEnum):
    """As in runtime/read/signs.h."""

    NO_DOUBT, UNTRAINED_STEP, HALVED_STEP, AFTER_THE_END, NEW_STATE = range(5)


_REASONS = {
    Doubt.UNTRAINED_STEP: (
        "training took no step of that length. Give the problem a `step_range` that holds every step you need"
    ),
    Doubt.HALVED_STEP: (
        "that step had to be halved to converge, which no run did whose error training measured. Train with "
        "shorter steps"
    ),
    Doubt.AFTER_THE_END: "that is after the trained end. Train with `times` that go as far as you need",
    Doubt.NEW_STATE: (
        "the run has left the states that training saw. Train with `times` that last until such states appear"
    ),
}


def doubt_message(reason: float, time: float) -> str:
    """What a solution says of a reading's doubt, or "" if there is none."""
    doubt = Doubt(int(reason))
    return f"the errors are unknown from the step to time {time:.12g} on: {_REASONS[doubt]}" if doubt else ""
