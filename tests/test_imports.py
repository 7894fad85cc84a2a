"""Imports run one way, between the top folders and between the parts inside them."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

#: Each top folder, and the others that it may import.
FOLDERS = {
    "scheme": "",
    "golden": "scheme",
    "hdl": "scheme",
    "synth": "scheme hdl",
    "sim": "scheme golden hdl synth",
    "host": "scheme golden hdl synth sim",
}
#: Each part of a folder, and the others there that it may import. A dotted name allows one module.
PARTS = {
    "scheme": {
        "errors": "",
        "checks": "errors",
        "user_folder": "errors",
        "cache": "errors",
        "interface": "errors checks",
        "laws": "errors checks",
        "trace": "errors checks laws",
        "finance": "errors checks laws trace",
        "compiler": "errors checks laws trace interface",
    },
    "golden": {
        "exact": "",
        "reference": "exact",
        "bias": "exact reference",
    },
    "hdl": {
        "blocks": "",
        "chain": "blocks",
        "random": "blocks chain lanes.pipeline",
        "lanes": "blocks chain random",
        "control": "blocks chain random lanes",
        "ports": "blocks control",
    },
    "host": {
        "problems": "",
        "result": "problems greeks.result reports.summary",
        "backends": "problems",
        "audit": "backends",
        "estimator": "result backends audit",
        "greeks": "problems result backends audit estimator",
        "pricing": "problems result backends audit estimator greeks",
        "books": "problems result backends estimator greeks pricing",
        "reports": "problems result backends audit estimator greeks pricing",
        "cli": "problems result backends audit estimator greeks pricing books reports",
    },
}


def imported_by(path):
    """What the file imports from Galton, as dotted paths from the root of the repository."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                top, *rest = (prefix + alias.name).split(".")
                if top == "galton":
                    yield ".".join(rest if rest and rest[0] in FOLDERS else ["host", *rest])


def forbidden(files, within, allowed):
    """The imports of `files` that start with `within`, and go on with none of `allowed`."""
    prefixes = tuple(f"{within}{name}." for name in allowed)
    return [
        f"{path.relative_to(ROOT)} imports {name}"
        for path in files
        for name in imported_by(path)
        if name.startswith(within) and not f"{name}.".startswith(prefixes)
    ]


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_imports_only_those_below_it(folder):
    files = (ROOT / folder).rglob("*.py")
    assert not forbidden(files, "", [folder, *FOLDERS[folder].split()])


@pytest.mark.parametrize(("folder", "part"), [(f, part) for f in PARTS for part in PARTS[f]])
def test_a_part_imports_only_those_below_it(folder, part):
    files = [*(ROOT / folder).glob(f"{part}.py"), *(ROOT / folder).glob(f"{part}/**/*.py")]
    assert files
    assert not forbidden(files, f"{folder}.", [part, *PARTS[folder][part].split()])


@pytest.mark.parametrize("folder", PARTS)
def test_every_part_has_a_row_below_those_that_it_imports(folder):
    paths = (path.relative_to(ROOT / folder) for path in (ROOT / folder).rglob("*.py"))
    found = {path.with_suffix("").parts[0] for path in paths} - {"__init__", "__main__"}
    order = list(PARTS[folder])
    assert found == set(order)
    for row, allowed in enumerate(PARTS[folder].values()):
        assert {name for name in allowed.split() if "." not in name} <= set(order[:row])


def test_an_import_in_the_wrong_direction_is_seen():
    plan = [ROOT / "scheme" / "compiler" / "plan.py"]
    assert any("scheme.trace" in line for line in forbidden(plan, "scheme.", ["compiler"]))
