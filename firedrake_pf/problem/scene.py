"""What the figures draw with a damage field. It travels on the ``Function``, which is all that they are given."""

from collections.abc import Sequence

from firedrake import Function, FunctionSpace, Mesh, SpatialCoordinate

from ..backend.arrays import set_values, values
from .tools import Tool


def set_scene(beta: Function, tools: Sequence[Tool], u: Function | None) -> None:
    """Give it the tools around the body, and at finite strain the displacement."""
    vars(beta)["_scene"] = list(tools), u


def staged(beta: Function) -> tuple[Function, list[Tool]]:
    """The damage and the tools where they are to be drawn: at rest, or at finite strain where they are. Collective."""
    tools, u = vars(beta).get("_scene", ([], None))
    mesh = beta.function_space().mesh()
    if u is None or mesh.topological_dimension == 1:
        return beta, tools
    deformed = Mesh(Function(mesh.coordinates.function_space()).interpolate(SpatialCoordinate(mesh) + u))
    set_values(shown := Function(FunctionSpace(deformed, "CG", 1)), values(beta))
    return shown, [tool.moved() for tool in tools]
