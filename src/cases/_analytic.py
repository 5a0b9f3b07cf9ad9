"""Our `analytic` package, even where a user's own module of that name comes first on the path.

This module puts the package in its own place. If the name is taken, the package is loaded from its folder.
"""

import sys
from importlib import import_module, util
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from analytic import *  # noqa: F403
else:
    _ours, _found = (
        Path(__file__).resolve().parents[1] / "analytic" / "__init__.py",
        util.find_spec("analytic"),
    )
    if _found and _found.origin and Path(_found.origin).resolve() == _ours:
        sys.modules[__name__] = import_module("analytic")
    else:
        _spec = util.spec_from_file_location(__name__, _ours)
        sys.modules[__name__] = util.module_from_spec(_spec)
        _spec.loader.exec_module(sys.modules[__name__])
