"""The two ways a command ends badly. The class decides the exit status."""


class Failure(Exception):
    """The work could not be done (exit status 1). The message says why."""


class BadInput(Failure):
    """A file or an argument is wrong (exit status 2). The message names the place and cause."""
