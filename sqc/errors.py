"""The failures that sqc explains to a person. Each message gives the cause and the fix."""


class SqcError(Exception):
    """Something failed in a way that needs no traceback."""

    exit_status = 1


class UsageError(SqcError):
    """A command or request asks for something that cannot be done."""

    exit_status = 2


class SettingsError(UsageError):
    """The settings are missing or wrong."""


class NotFoundError(UsageError):
    """No record has that id or name."""


class StateError(UsageError):
    """The record is in no state for that step, such as releasing a released stop."""


class InputError(SqcError):
    """A whole file is refused, and none of its rows is stored."""

    exit_status = 3


class DatabaseError(SqcError):
    """The database cannot be reached or used."""


class UnstorableError(SqcError):
    """The database works, but refuses a value."""


class DamagedError(SqcError):
    """A stored record is not what sqc wrote."""


def cause_of(error: Exception) -> str:
    """What went wrong, for an alert. A bug in sqc is named by its type."""
    return str(error) if isinstance(error, SqcError) else f"{type(error).__name__}: {error}"
