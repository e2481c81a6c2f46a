"""Statements that move an entity's nodes inside its kernel. FFCx's own then see the moved mesh."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

# A derivative along the motion is a central difference. That covers all that UFL can say of a cell, which
# its own shape derivative does not. No node goes further in it than this share of the entity's size, and no
# cell is strained by more in any direction: a thin one has little room across.
_SHARE = 1e-4
_LINES = "\n"


@dataclass(frozen=True)
class MovedNodes:
    """For entities with `count` nodes, and element vectors of a `size`.

    Attributes:
        kernels: The displacement of one node as `value`, and its derivative by the parameters as `tangent`.
        width: The data that these read for each node.
        offset: Where those start among the entity's.
        frames: For each cell of the entity: a vertex, and then its neighbours along the edges.
    """

    kernels: Mapping[str, str]
    count: int
    width: int
    offset: int
    size: int
    frames: Sequence[Sequence[int]]

    def key(self) -> list[object]:
        """What the statements depend on."""
        return [self.kernels["value"], self.count, self.width, self.offset]

    def statements(self, role: str = "value", target: str = "coordinate_dofs") -> str:
        """They add a kernel's three values to each node's."""
        body = re.sub(r"\bdata\[", f"data[{self.offset} + {self.width} * node + ", self.kernels[role])
        return f"""for (int node = 0; node < {self.count}; ++node)
{{
double moved[3] = {{0}};
{_adding_to("moved", body)}
for (int axis = 0; axis < 3; ++axis)
{target}[3 * node + axis] += moved[axis];
}}
"""

    def with_derivative(self, still: str, value: Callable[[str], str]) -> str:
        """The kernel `still`, plus the derivative along the motion of the kernel that `value` makes from
        further statements for the coordinates."""
        length = 3 * self.count
        shifted = value(
            f"for (int i = 0; i < {length}; ++i)\ncoordinate_dofs[i] += side * stride * rate[i];\n"
        )
        return f"""double rate[{length}] = {{0}};
{self.statements("tangent", "rate")}
double strain = 0.0;
{{
double coordinate_dofs[{length}];
for (int i = 0; i < {length}; ++i)
coordinate_dofs[i] = data[i];
{self.statements()}
{_LINES.join([*_travel(length), *[line for each in self.frames for line in _straining(each)]])}
}}
bool moves = strain > 0.0;
strain = sqrt(strain);
double stride = {_SHARE} / strain;
double weight = 0.5 / stride;
stride = moves ? stride : 0.0;
weight = moves ? weight : 0.0;
double change[{self.size}] = {{0}};
for (int side = -1; side < 2; side += 2)
{{
double shifted[{self.size}] = {{0}};
{_adding_to("shifted", shifted)}
for (int i = 0; i < {self.size}; ++i)
change[i] += side * shifted[i];
}}
for (int i = 0; i < {self.size}; ++i)
A[i] += weight * change[i];
{{
{still}
}}"""


def _adding_to(name: str, body: str) -> str:
    return re.sub(r"\bA\[", f"{name}[", body)


def _travel(length: int) -> list[str]:
    """Statements that set `strain` to the square of the fastest node's speed over the entity's size."""
    return [
        "double extent = 0.0;",
        f"for (int i = 0; i < {length}; ++i)",
        "{",
        "double gap = coordinate_dofs[i] - coordinate_dofs[i % 3];",
        "extent = fmax(extent, gap * gap);",
        "strain = fmax(strain, rate[i] * rate[i]);",
        "}",
        "strain = strain / extent;",
    ]


def _straining(frame: Sequence[int]) -> Iterator[str]:
    """Statements that raise it to the square of the rate of strain along each axis of a cell at one vertex.

    Gram-Schmidt makes those axes of its edges, and takes the edges' rates along.
    """

    def product(first: str, second: str) -> str:
        return "(" + " + ".join(f"{first}[{axis}] * {second}[{axis}]" for axis in range(3)) + ")"

    vertex, *neighbours = frame
    yield "{"
    for index, node in enumerate(neighbours):
        edge, speed = f"edge{index}", f"speed{index}"
        for name, array in ((edge, "coordinate_dofs"), (speed, "rate")):
            yield from (f"double {name}[3];", "for (int i = 0; i < 3; ++i)")
            yield f"{name}[i] = {array}[{3 * node} + i] - {array}[{3 * vertex} + i];"
        for before in range(index):
            share, axis = f"share{index}{before}", f"edge{before}"
            yield f"double {share} = {product(edge, axis)} / {product(axis, axis)};"
            for name, other in ((edge, axis), (speed, f"speed{before}")):
                yield from ("for (int i = 0; i < 3; ++i)", f"{name}[i] += -{share} * {other}[i];")
        yield f"strain = fmax(strain, {product(speed, speed)} / {product(edge, edge)});"
    yield "}"
