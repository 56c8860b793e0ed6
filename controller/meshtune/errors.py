"""Errors that are the user's to read. The command line prints them without a traceback."""


class InputError(ValueError):
    """Bad input; exit status 2. The message names the cause and the place."""


class OperationError(Exception):
    """Something could not be done; exit status 1."""


class NoValidPlanError(OperationError):
    """No assignment keeps every link. The message names the links and radios that conflict."""
