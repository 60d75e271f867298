"""Expected errors. Each becomes one message and an exit status, never a traceback."""


class AstdError(Exception):
    """A failure that the user can fix. The message names the cause and the fix."""

    exit_status = 1


class InputError(AstdError, ValueError):
    """Bad input or usage."""

    exit_status = 2


class SettingError(InputError):
    """A bad key in a settings table. The reader of the file adds the file's and the table's names."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key}: {problem}")
        self.key = key
        self.problem = problem
