"""The one exception that users are meant to read."""


class MrbcdiError(Exception):
    """A fault in the input or the run, with a message that names the cause. Shown without a traceback."""
