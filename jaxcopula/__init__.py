"""Bayesian estimation of copulas and vines.

The public names are those in `__init__.pyi`, where editors and type checkers find them too. They load on first use,
so that importing the package, or asking the command line for help, does not start JAX.
"""

import lazy_loader

from jaxcopula._core import forks, released
from jaxcopula._core import sources as _sources  # noqa: F401  (it notes the files as they are now)
from jaxcopula._core.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
forks.watch()
released.keep_former_paths()
