"""What the public calls must document, and what modules may know of each other."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import jaxcr as cr

# Only jaxcr makes these, so their constructors are no public calls.
RESULTS = """
    Bootstrap Curve Fit FitWarning Fits HypothesisTest InputError Interval Likelihood Nonparametric Posterior
    Posteriors Pure PureFit PureRows Status Study
"""


def is_method(member):
    return inspect.isfunction(member) or inspect.ismethod(member)


def public_calls():
    modules = {
        cr: cr.__all__,
        cr.plot: cr.plot.__all__,
        cr.prior: cr.prior.__all__,
        cr.datasets: ["appliances", "mice"],
    }
    for call in filter(
        callable, (getattr(module, name) for module, names in modules.items() for name in names)
    ):
        if call.__name__ not in RESULTS.split():
            yield call
        for name, method in inspect.getmembers(call, is_method) if inspect.isclass(call) else ():
            if (
                not name.startswith("_")
                and getattr(method, "__module__", None)
                and "jaxcr" in method.__module__
            ):
                yield method


@pytest.mark.parametrize("call", dict.fromkeys(public_calls()), ids=lambda call: call.__qualname__)
def test_a_public_call_documents_its_arguments_and_result_with_an_example(call):
    text, signature = inspect.getdoc(call), inspect.signature(call)
    documented = re.findall(r"^    \**(\w+): ", text.partition("Args:")[2], re.MULTILINE)
    assert set(signature.parameters) - {"self"} == set(documented) - {"InputError"}
    assert "Returns:" in text or inspect.isclass(call) or signature.return_annotation in (None, "None")
    assert ">>>" in text or call.__name__ in ("censor", "withdraw")


def test_no_module_reaches_into_anothers_private_members():
    reaches = []
    for path in Path(cr.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        ours = {node.attr for node in attributes if getattr(node.value, "id", None) == "self"}
        ours |= {
            getattr(node, "name", getattr(node, "id", None))
            for node in nodes
            if not isinstance(node, ast.alias)
        }
        ours |= {"_replace", "_asdict", "_fields", "_make", "_getframe"}
        used = [node.attr for node in attributes]
        used += [
            name.name
            for node in nodes
            if isinstance(node, ast.ImportFrom) and node.module
            for name in node.names
        ]
        reaches += [(path.name, name) for name in used if re.match("_[a-zA-Z]", name) and name not in ours]
    assert not reaches
