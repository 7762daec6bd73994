"""scikit-learn, with each of its modules imported on first use.

Importing it takes a third of a command's start, and most searches never need it. For the same
reason, the modules that a command needs write `import scipy`, which loads its own modules lazily.
"""

from types import ModuleType
from typing import Any

import lazy_loader

_MODULES = ["base", "decomposition", "dummy", "exceptions", "metrics", "model_selection", "utils"]

# `lazy_loader.load` would need no list, but its module is not safe in threads on Python 3.11, and
# loads as soon as any library looks through `sys.modules`.
sklearn: Any = ModuleType("sklearn")
sklearn.__getattr__, _, _ = lazy_loader.attach("sklearn", submodules=_MODULES)
