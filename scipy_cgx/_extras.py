"""Importing the optional dependencies."""

import importlib
from types import ModuleType


def missing(package: str, extra: str) -> ModuleNotFoundError:
    return ModuleNotFoundError(
        f"this needs {package}, which is not installed. Run `pip install {package}`, "
        f'or `pip install ".[{extra}]"` in a checkout of scipy_cgx.',
        name=package,
    )


def require(module_name: str, extra: str) -> ModuleType:
    """Import a module of the given extra, or say how to install it."""
    package = module_name.partition(".")[0]
    try:
        return importlib.import_module(module_name)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != package:
            raise  # it is installed but broken, and its own message says how
        raise missing(package, extra) from None
