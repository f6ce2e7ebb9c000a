"""What ivlab raises and warns about. Each message names the cause and any remedy."""

import sys
import warnings


class IvlabError(Exception):
    """Base class of every error that ivlab raises on purpose."""


class InputError(IvlabError, ValueError):
    """The data or an argument cannot be used."""


class ArgumentError(InputError):
    """An argument is wrong whatever the data are."""


class EmptySetError(IvlabError):
    """Nothing satisfies all the restrictions."""


class UnboundedError(IvlabError):
    """The restrictions do not bound the target."""


class SolverError(IvlabError):
    """A numerical routine gave up."""


class FileError(IvlabError):
    """A file is missing, damaged or cannot be written."""


class NewerFormatError(FileError):
    """A file was written by a later release."""


class IvlabWarning(UserWarning):
    """A result was computed but deserves a second look."""


def warn(message: str) -> None:
    """Warn at the line of the user's code that called ivlab."""
    package, frame, level = __file__.removesuffix("errors.py"), sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, IvlabWarning, stacklevel=level)
