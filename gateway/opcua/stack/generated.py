"""asyncua's generated code for the standard nodes, loaded only for as long as it runs.

An import would keep all of it, 11 MB, for good. So each part is loaded from its file.
"""

import importlib.util
import itertools
from pathlib import Path

import asyncua

FOLDER = Path(asyncua.__file__).parent / "server/standard_address_space"
MODULE = "standard_address_space_services"
FUNCTION = "create_standard_address_space_Services"


def run(receiver: object, **replaced: object) -> None:
    """Calls the receiver's `add_nodes` and `add_references`. `replaced` are the code's globals."""
    for number in itertools.count(1):
        file = FOLDER / f"{MODULE}_{number}.py"
        spec = importlib.util.spec_from_file_location(file.stem, file)
        if not (file.exists() and spec and spec.loader):
            return
        part = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(part)
        vars(part).update(replaced)
        # Taken out of its module, the function is in no cycle, and is freed at once.
        vars(part).pop(f"{FUNCTION}_{number}")(receiver)
