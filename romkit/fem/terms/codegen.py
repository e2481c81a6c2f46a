"""Turns UFL into the C statements of a kernel, through FFCx, and caches them."""

import functools
import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import basix
import ffcx.compiler
import ffcx.options
import numpy as np
import ufl

from romkit.errors import CompilerError, InputError
from romkit.files import cached_file

# The array that a kernel finds a terminal in, and the offset.
Source = tuple[str, int]

_BODY = re.compile(r"void tabulate_tensor_\w+\(.*?\)\n\{\n(.*?)\n\}\n+(?:bool|ufcx_|static|#|double)", re.S)
_POSITIONS = re.compile(r"int original_coefficient_position\w+\[\d+\] = \{(.*?)\}")
_NO_INTEGRALS = re.compile(r"\.form_integrals = NULL,")
# Counts of one length, far from users' own, keep UFL's ordering of operands the same in every run.
_COUNTS = itertools.count(10**8)


def placeholder(domain: ufl.Mesh, shape: tuple[int, ...] = ()) -> ufl.Constant:
    """A symbol for values that a kernel is handed."""
    return ufl.Constant(domain, shape, count=next(_COUNTS))


class Kernels(Mapping[str, str]):
    """A term's kernels by role. Each is generated when first asked for, unless the cache has it."""

    def __init__(self, key: list[object], makers: dict[str, Callable[[], str]]) -> None:
        self._key, self._makers = key, makers
        self._made: dict[str, str] = {}

    def __getitem__(self, role: str) -> str:
        if role not in self._made:
            make = self._makers[role]
            options = sorted(each for each in _options().items() if each[0] != "verbosity")
            key = [_version(), options, self._key, role]
            path = cached_file("kernels", key, ".c", lambda out: out.write_text(make(), "utf-8"))
            self._made[role] = path.read_text("utf-8")
        return self._made[role]

    def __contains__(self, role: object) -> bool:
        return role in self._makers

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)


def identity(form: ufl.Form, sources: Mapping[Any, Source]) -> list[object]:
    """What the kernels of a form depend on."""
    return [form.signature(), [sources[each] for each in (*form.coefficients(), *form.constants())]]


def form_kernel(form: ufl.Form, sources: Mapping[Any, Source], motion: str = "") -> str:
    """The kernel of a form with one type of integral. Its coordinates are the first entries of `data`, and
    the statements of `motion` then change them."""
    form = ufl.algorithms.expand_derivatives(form)
    if form.empty():
        return ""
    code = _generate(form)
    if _NO_INTEGRALS.search(code):
        return ""
    body, sides = _body(code), 2 if form.integrals()[0].integral_type() == "interior_facet" else 1
    positions = _POSITIONS.search(code)
    if positions is None and re.search(r"\bw\[", body):
        raise _not_understood("the list of its coefficients")
    used = [form.coefficients()[int(each)] for each in positions[1].split(",")] if positions else []
    nodes = form.ufl_domain().ufl_coordinate_element().sub_elements[0].dim
    return "\n".join(
        [
            *_fill("coordinate_dofs", [(("data", 0), 3 * sides * nodes)]),
            *motion.splitlines(),
            *_fill("w", [(sources[each], sides * each.ufl_element().dim) for each in used]),
            *_fill("c", [(sources[each], math.prod(each.ufl_shape)) for each in form.constants()]),
            body,
        ]
    )


def expression_kernel(vector: ufl.core.expr.Expr, sources: Mapping[Any, Source]) -> str:
    """The kernel of a UFL vector that holds only constants and placeholders."""
    vector = ufl.algorithms.expand_derivatives(vector)
    constants = ufl.algorithms.analysis.extract_constants(vector)
    dimension = constants[0].ufl_domain().topological_dimension
    body = _body(_generate((vector, np.zeros((1, dimension)))))
    inputs = _fill("c", [(sources[each], math.prod(each.ufl_shape)) for each in constants])
    return "\n".join([*inputs, body])


def _body(code: str) -> str:
    """The statements of the one kernel in FFCx's output."""
    bodies = _BODY.findall(code)
    if len(bodies) != 1:
        raise _not_understood("exactly one kernel")
    return _without_comments(bodies[0])


def _not_understood(what: str) -> CompilerError:
    return CompilerError(
        f"romkit does not find {what} in the C that FFCx {ffcx.__version__} has written; "
        "it is made for FFCx 0.11"
    )


def _options() -> dict[str, Any]:
    """FFCx's options, from the user's ffcx_options.json files, but for those that the drivers rely on."""
    fixed = {"language": "C", "scalar_type": "float64", "sum_factorization": False}
    return ffcx.options.get_options() | fixed


def _generate(item: Any) -> str:
    options = _options()
    try:
        return ffcx.compiler.compile_ufl_objects([item], options)[0][1]
    # UFL's ArityMismatch is no Exception.
    except (Exception, ufl.algorithms.check_arities.ArityMismatch) as error:
        raise InputError(f"FFCx cannot compile the form: {str(error)[:300]}") from error


def _fill(name: str, parts: list[tuple[Source, int]]) -> list[str]:
    """Statements that gather one of FFCx's arguments from the kernel's own."""
    lines, at = [f"double {name}[{sum(size for _, size in parts) + 1}];"], 0
    for (array, offset), size in parts:
        lines += [f"for (int i = 0; i < {size}; ++i)", f"{name}[{at} + i] = {array}[{offset} + i];"]
        at += size
    return lines


def _without_comments(code: str) -> str:
    """FFCx's comments are the only place where a name that a user chose could appear."""
    lines = (line.split("//")[0].strip() for line in code.splitlines())
    return "\n".join(line for line in lines if line)


@functools.cache
def _version() -> list[str]:
    generators = [
        Path(__file__).with_name(f"{name}.py")
        for name in ("codegen", "forms", "pointwise", "laws", "derivatives", "rules", "moved")
    ]
    return [ffcx.__version__, ufl.__version__, basix.__version__, *[p.read_text("utf-8") for p in generators]]
