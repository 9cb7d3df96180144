import ast
import subprocess
import sys
import tomllib
from importlib.util import resolve_name

from support import ROOT

# A package may import only those before it.
ORDER = ["files", "scenario", "phy", "video", "traffic", "coordinator", "mdp", "envs", "experiments", "cli"]


def imported_packages(path, package):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            name = resolve_name("." * node.level + (node.module or ""), package).split(".")
            if name[0] == "coop_gym" and name[1:]:
                yield name[1]


def test_imports_run_one_way():
    for place, name in enumerate(ORDER):
        for path in (ROOT / "coop_gym" / name).rglob("*.py"):
            found = set(imported_packages(path, ".".join(path.parent.relative_to(ROOT).parts)))
            assert not found & {*ORDER[place + 1 :], "agents", "baselines"}, path
    for name, other in [("agents", "baselines"), ("baselines", "agents")]:
        for path in (ROOT / name).glob("*.py"):
            assert not set(imported_packages(path, f"coop_gym.{name}")) & {other, "cli"}, path


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        ".".join(path.parent.relative_to(ROOT).parts) for path in (ROOT / "coop_gym").rglob("__init__.py")
    }
    assert set(listed) == found | {"coop_gym.agents", "coop_gym.baselines"}


def test_help_loads_no_compiler():
    code = (
        "import sys; from coop_gym.cli.main import build_app; build_app()\n"
        "assert not {'numba', 'matplotlib', 'torch', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
