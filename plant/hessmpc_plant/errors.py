"""The errors that reach a user as one message, without a traceback."""


class InputError(ValueError):
    """Bad input. The message names the cause and, where there is one, the remedy."""


class PlannerUnavailableError(ConnectionError):
    """No plan could be had: the service is down, overloaded or too slow."""
