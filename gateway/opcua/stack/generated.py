"""asyncua's generated code for the standard nodes, loaded only for as long as it runs.

Importing any part of asyncua imports all of that code, and it would hold 11 MB for good.
"""

import importlib.util
import itertools
import sys
from types import ModuleType

MODULE = "asyncua.server.standard_address_space.standard_address_space_services"
FUNCTION = "create_standard_address_space_Services"


def keep_unloaded() -> None:
    """Before asyncua is imported. `run` stands in for the module that gathers the code's parts."""
    stand_in = ModuleType(MODULE)
    setattr(stand_in, FUNCTION, run)
    sys.modules.setdefault(MODULE, stand_in)


def run(receiver: object, **replaced: object) -> None:
    """Calls the receiver's `add_nodes` and `add_references`. `replaced` are the code's globals."""
    for number in itertools.count(1):
        spec = importlib.util.find_spec(f"{MODULE}_{number}")
        if not (spec and spec.loader):
            return
        part = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(part)
        vars(part).update(replaced)
        # Taken out of its module, the function is in no cycle, and is freed at once.
        vars(part).pop(f"{FUNCTION}_{number}")(receiver)
