import ast
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from support import ROOT

# A package may import only those before it.
ORDER = [
    "files",
    "_kernels",
    "scenario",
    "phy",
    "video",
    "traffic",
    "coordinator",
    "policies",
    "simulation",
    "mdp",
    "envs",
    "scoring",
    "oracle",
    "training",
    "studies",
    "benchmark",
    "cli",
]


def imported_packages(path, package):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            name = resolve_name("." * node.level + (node.module or ""), package).split(".")
            # Policies weigh the reward, and the simulation plays policies.
            if (
                name[0] == "coop_gym"
                and name[1:]
                and (package, name[2:]) != ("coop_gym.policies", ["reward"])
            ):
                yield name[1]


def test_imports_run_one_way():
    for place, name in enumerate(ORDER):
        for path in (ROOT / "coop_gym" / name).rglob("*.py"):
            found = set(imported_packages(path, ".".join(path.parent.relative_to(ROOT).parts)))
            assert not found & {*ORDER[place + 1 :], "agents", "baselines"}, path
    for name, other in [("agents", "baselines"), ("baselines", "agents")]:
        for path in (ROOT / name).rglob("*.py"):
            package = ".".join(["coop_gym", *path.parent.relative_to(ROOT).parts])
            assert not set(imported_packages(path, package)) & {other, "studies", "benchmark", "cli"}, path


def test_no_modules_import_each_other_in_a_circle():
    paths = {
        prefix + ".".join(path.relative_to(ROOT).with_suffix("").parts): path
        for name, prefix in [("coop_gym", ""), ("agents", "coop_gym."), ("baselines", "coop_gym.")]
        for path in (ROOT / name).rglob("*.py")
    }
    imports = {
        module: {
            resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            for node in ast.walk(ast.parse(path.read_text()))
            if isinstance(node, ast.ImportFrom)
        }
        for module, path in paths.items()
    }
    TopologicalSorter(imports).prepare()  # which names a circle


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        prefix + ".".join(path.parent.relative_to(ROOT).parts)
        for name, prefix in [("coop_gym", ""), ("agents", "coop_gym."), ("baselines", "coop_gym.")]
        for path in (ROOT / name).rglob("__init__.py")
    }
    assert set(listed) == found


def test_help_loads_no_compiler():
    code = (
        "import sys; from coop_gym.cli.main import build_app; build_app()\n"
        "assert not {'numba', 'matplotlib', 'torch', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
