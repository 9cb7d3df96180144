"""Gymnasium environments for cooperative multi-user wireless video."""

from pathlib import Path

# In a checkout, agents/ and baselines/ sit beside this package; a wheel holds them inside it.
if not (Path(__file__).parent / "agents").is_dir():
    __path__.append(str(Path(__file__).parent.parent))
