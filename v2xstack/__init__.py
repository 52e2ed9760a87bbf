"""A protocol stack framework and simulator for 5G NR-V2X Mode 2 sidelink.

The public names are those of `__init__.pyi`. Each is imported on first use, so that the command line
starts without numpy or numba.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
