"""The one exception that users are meant to see."""


class CreditError(Exception):
    """A fault that the user can mend. The message names the place and the cause."""
