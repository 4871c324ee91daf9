"""The package's version, which the build and every stored result read."""

__version__ = "0.1.0"
