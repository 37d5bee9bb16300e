"""The error that a user can mend."""


class UserError(Exception):
    """A fault in what the user gave us. Commands print it as it is and exit 2."""
