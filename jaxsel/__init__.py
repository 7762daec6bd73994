"""Which EEG features and electrodes to keep, and what accuracy to expect on new trials."""

import lazy_loader

__version__ = "0.3.0"

# The public names are listed in `__init__.pyi`. Each is imported on first use, so that commands
# which need no JAX start without it.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
