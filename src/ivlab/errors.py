"""What ivlab raises and warns about. Each message names the cause and any remedy."""

import sys
import warnings


class IvlabError(Exception):
    """Base class of every error that ivlab raises on purpose.

    Examples:
        >>> import ivlab
        >>> try:
        ...     ivlab.sieve_iv(ivlab.simulated_engel(), y="fod", x="logexp", z="logwages")
        ... except ivlab.IvlabError as error:
        ...     print(error)
        y: there is no column 'fod'. Did you mean 'food'?
    """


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
    """A result was computed but deserves a second look.

    Examples:
        To stop at any such doubt, turn the warnings into errors:

        >>> import warnings
        >>> import ivlab
        >>> data = ivlab.simulated_engel()
        >>> data.loc[0, "food"] = None
        >>> with warnings.catch_warnings(action="error", category=ivlab.IvlabWarning):
        ...     ivlab.sieve_iv(data, y="food", x="logexp", z="logwages")
        Traceback (most recent call last):
        ivlab.errors.IvlabWarning: Dropped 1 of 1655 rows with missing values (1 in 'food').
    """


def warn(message: str) -> None:
    """Warn at the line of the user's code that called ivlab."""
    package_folder = __file__.removesuffix("errors.py")
    frame = sys._getframe()
    stack_level = 1
    while frame.f_back and frame.f_code.co_filename.startswith(package_folder):
        frame = frame.f_back
        stack_level += 1

    warnings.warn(message, IvlabWarning, stacklevel=stack_level)
