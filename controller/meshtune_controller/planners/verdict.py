"""What the checkers have in common."""


class WrongPlanError(Exception):
    """A solver's plan failed its checker. That is a bug in meshtune, never in the input."""


def require(condition: object, fault: str) -> None:
    if not condition:
        raise WrongPlanError(fault)
