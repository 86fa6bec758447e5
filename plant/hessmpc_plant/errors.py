"""The errors that reach a user as one message, without a traceback."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the cause and, where there is one, the remedy.

    Example:
        >>> try:
        ...     hessmpc.load_scenario(initial_battery_soc=80)
        ... except hessmpc.InputError as error:
        ...     print(error)
        initial_battery_soc: 80 looks like percent; give a fraction, such as 0.8
    """


class PlannerUnavailableError(ConnectionError):
    """No plan could be had: the service is down, overloaded or too slow.

    A `Client` raises it. A `Pmu` does not, as it carries on without the service.

    Example:
        >>> with hessmpc.Client("http://127.0.0.1:8000") as client:
        ...     try:
        ...         client.check()
        ...         print("The service is running.")
        ...     except hessmpc.PlannerUnavailableError as error:
        ...         print(error)
        The service is running.
    """


@contextmanager
def naming(origin: object) -> Iterator[None]:
    """Begin the message of any `InputError` with `origin`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
