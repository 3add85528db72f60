"""What programs may rely on is listed in public_surface.txt. Adding to it is a promise, and removing from it a break.

After a deliberate addition, `python tests/test_public_surface.py` writes the list again.
"""

import ast
import importlib
import inspect
import re
import subprocess
import sys
from pathlib import Path

from inlapy.components import TERMS
from inlapy.likelihoods.families import FAMILIES

ROOT = Path(__file__).parent.parent
LISTING = Path(__file__).with_name("public_surface.txt")
MODULES = ["inlapy", "inlapy.functional", "inlapy.priors", "inlapy.testing", "excursions", "gmrf", "spde"]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in map(importlib.import_module, MODULES)
    for name in module.__all__
    if f"{module.__name__}.{name}" not in MODULES
}
FIRST_NAME = {value: name for name, value in reversed(PUBLIC.items())}
REFERENCE = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs/reference").glob("*.md"))
# The reference shows no constructor for the classes that users only receive.
RECEIVED = set(re.findall(r"::: (\S+)\n    options: { merge_init_into_class: false }", REFERENCE))


def signature(function):
    found = inspect.signature(function)
    parameters = [entry.replace(annotation=entry.empty) for entry in found.parameters.values() if entry.name != "self"]
    return str(inspect.Signature(parameters))


def members(kind):
    """Return the public methods and attributes of a class, but for those that a public base already has."""
    names = set()
    for base in kind.__mro__:
        if base is not kind and (base in FIRST_NAME or base.__module__ in ("abc", "builtins", "numpy.linalg")):
            break
        nodes = ast.walk(ast.parse(inspect.getsource(base)))
        stored = [node for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)]
        names |= {node.attr for node in stored if ast.unparse(node.value) == "self"}
        names |= {*vars(base), *inspect.get_annotations(base)}
    return sorted(name for name in names if not name.startswith("_"))


def is_method(kind, name):
    return isinstance(inspect.getattr_static(kind, name, None), classmethod | staticmethod | type(signature))


def surface():
    for name, value in PUBLIC.items():
        if FIRST_NAME[value] != name:
            yield f"{name} is {FIRST_NAME[value]}"
        elif not inspect.isclass(value):
            yield name + signature(value)
        else:
            bases = "".join(f", a {FIRST_NAME[base]}" for base in value.__bases__ if base in FIRST_NAME)
            yield name + ("" if name in RECEIVED or issubclass(value, Exception) else signature(value)) + bases
            for member in members(value):
                yield f"    .{member}{signature(getattr(value, member)) if is_method(value, member) else ''}"
    for name, term in TERMS.items():
        arguments = "(... | ...)" if name == "slopes" else signature(term)  # the bar sets that constructor's
        yield f"term {name}{arguments}: {', '.join(term.parameters)}".removesuffix(": ")
    for name, family in FAMILIES.items():
        yield f"family {name}({', '.join(family.parameters)}): {', '.join(family.links)}"


def test_the_public_surface_is_the_promised_one():
    assert list(surface()) == LISTING.read_text(encoding="utf-8").splitlines()


def test_only_public_modules_list_names():
    sources = [path for package in ("inlapy", "excursions", "gmrf", "spde") for path in (ROOT / package).rglob("*.py")]
    listing = [path for path in sources if re.search(r"^__all__", path.read_text(encoding="utf-8"), re.MULTILINE)]
    assert set(listing) == {ROOT.joinpath(*module.split("."), "__init__.py") for module in MODULES}


def test_the_reference_holds_each_public_name_once():
    assert sorted(re.findall(r"^::: (\S+)", REFERENCE, re.MULTILINE)) == sorted(FIRST_NAME.values())


def test_everything_public_is_documented():
    def is_documented(kind, member):
        found = inspect.getattr_static(kind, member, None)
        own = hasattr(found, "__get__") and inspect.getdoc(getattr(kind, member))
        return own or any(re.search(rf"\b{member}\b", base.__doc__ or "") for base in kind.__mro__)

    assert not [name for value, name in FIRST_NAME.items() if not value.__doc__]
    classes = filter(inspect.isclass, FIRST_NAME)
    assert not [(kind, member) for kind in classes for member in members(kind) if not is_documented(kind, member)]


def test_the_functional_models_are_imported_on_use():
    code = "import sys, inlapy; print('inlapy.functional' in sys.modules, inlapy.functional.fcar.__name__)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False", "fcar"]


if __name__ == "__main__":
    LISTING.write_text("\n".join(surface()) + "\n", encoding="utf-8")
