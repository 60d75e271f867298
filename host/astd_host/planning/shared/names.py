"""How a message names an input. A command line knows it by its flag, and a form by its label."""


class InputNames:
    """Names inputs by their flags. The dashboard has a subclass that names them by their labels."""

    def __getitem__(self, name: str) -> str:
        """Return an input's name as it stands in a sentence."""
        return f"--{name}"

    def heading(self, name: str) -> str:
        """Return an input's name as it stands alone, in a table."""
        return f"--{name}"

    def from_reader(self, message: str) -> str:
        """Return a message of the table reader, whose advice is written for the command line."""
        return message


FLAGS = InputNames()
