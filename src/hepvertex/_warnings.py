"""The package's own warning class."""


class HepvertexWarning(UserWarning):
    """Something was left out or set aside, and the result may not be what you want."""
