"""Statements that move an entity's nodes inside its kernel. FFCx's own then see the moved mesh."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

# A derivative along the motion is a central difference, in which no node goes further than this share of the
# entity's size. That covers all that UFL can say of a cell, which its own shape derivative does not.
_SHARE = 1e-4


@dataclass(frozen=True)
class MovedNodes:
    """For entities with `count` nodes, and element vectors of a `size`.

    Attributes:
        kernels: The displacement of one node as `value`, and its derivative by the parameters as `tangent`.
        width: The data that these read for each node.
        offset: Where those start among the entity's.
    """

    kernels: Mapping[str, str]
    count: int
    width: int
    offset: int
    size: int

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
double fastest = 0.0;
double extent = 0.0;
for (int i = 0; i < {length}; ++i)
{{
double speed = fabs(rate[i]);
fastest = fmax(fastest, speed);
double gap = data[i] - data[i % 3];
gap = fabs(gap);
extent = fmax(extent, gap);
}}
bool moves = fastest > 0.0;
double stride = {_SHARE} * extent / fastest;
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
