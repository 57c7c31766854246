"""What the terms of the energy are made from: the fields, the model, the kinematics and the supports."""

from collections.abc import Callable, Iterable
from functools import cached_property
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from firedrake import Constant, DirichletBC, Function, TestFunction

from ..allowances import Allowances
from ..backend.arrays import constant, values
from ..backend.assemblers import check_not_taping, vector_assembler
from ..errors import InputError, require_count, require_switch
from ..meshing.names import stated_kinematics
from ..parallel import shared_errors
from ..physics.base import BaseModel
from ..physics.constants import Scalar, check_constants
from . import axis, checks
from .conditions import Constraints
from .finite import FiniteKinematics
from .inputs import Interpolants, as_constant, parts_of
from .interfaces import Interface, with_interfaces
from .kinematics import Kinematics
from .widths import crack_widths

Conditions: TypeAlias = DirichletBC | Iterable[DirichletBC] | None


class Body:
    """A model on the user's fields. The arguments are those of ``FractureProblem`` and of ``Kinematics``.

    Attributes
    ----------
    strain, stress
        3 x 3 tensors. The strain is less the eigenstrain. At finite strain it is the model's measure, and the stress
        is Cauchy's.
    whole
        Gives the integral of a density over the whole body, which is that of ``density * weight * dx``.
    gradient_density
        The part of the surface energy density that has the gradient of the damage in it.
    """

    def __init__(
        self,
        model: BaseModel,
        u: Function,
        beta: Function,
        t: Constant,
        *,
        bcs: Conditions,
        damage_bcs: Conditions,
        eigenstrain: Any,
        update: Callable[[float], object] | None,
        thickness: Scalar,
        axisymmetric: bool,
        finite_strain: bool,
        interfaces: list[Interface],
        quadrature_degree: int,
        averages_volume: bool,
        allow: str | Iterable[str],
    ) -> None:
        self.allowed = Allowances("FractureProblem", allow)
        require_switch("axisymmetric", axisymmetric)
        require_switch("finite_strain", finite_strain)
        require_count("quadrature_degree", quadrature_degree, 1)
        self.u, self.beta, self.t, self.update = u, beta, t, update
        self.axisymmetric, self.quadrature_degree = bool(axisymmetric), quadrature_degree
        self.mesh = u.function_space().mesh()
        self.comm = self.mesh.comm
        self.dim: int = self.mesh.topological_dimension
        #: The fields that processes change from load to load.
        self.driven_fields: list[Function] = []
        #: The user's data by name, as they were given.
        self.given = {**model.constants(), "eigenstrain": eigenstrain, "thickness": thickness}
        self._interpolants = Interpolants(u, beta)
        self.eigenstrain = None if eigenstrain is None else self._as_data(checks.as_eigenstrain(eigenstrain, self.mesh))
        self.model = model.mapped(self._as_data)
        if interfaces:
            changed = with_interfaces(self.model, interfaces, beta.function_space())
            self.model = self.model.with_constants(**changed).mapped(self._as_data)
            self.given |= {f"the {name} of the interfaces": value for name, value in changed.items()}
        self.weight = self._weight(thickness)
        if axisymmetric:
            bcs = [*Constraints(bcs, u.function_space(), "bcs").bcs, *axis.supports(u.function_space())]
        self.supports = Constraints(bcs, u.function_space(), "bcs")
        self.damage_supports = Constraints(damage_bcs, beta.function_space(), "damage_bcs")
        self._check()

        options = {"axisymmetric": self.axisymmetric, "averages_volume": averages_volume}
        self.kinematics = (FiniteKinematics if finite_strain or not model.has_small_strains else Kinematics)(
            self.model, u, self.eigenstrain, self.weight, quadrature_degree=quadrature_degree, **options
        )
        self.strain, self.dx, self.whole = self.kinematics.strain, self.kinematics.dx, self.kinematics.whole
        # UFL could not integrate an entry that it knew to be zero.
        self.stress = self.kinematics.cauchy(self.model.stress(self.strain, beta, self.dim)) + constant(
            np.zeros((3, 3))
        )
        widths = crack_widths(beta.function_space()) if model.is_corrected else ()
        self.gradient_density = self.model.gradient_density(beta, widths)

    @property
    def present_load(self) -> float:
        """The value of ``t``. UFL's ``float`` takes a hundred times as long."""
        return values(self.t).item()

    @cached_property
    def nodal_volumes(self) -> np.ndarray:
        """The share of the mesh that each of this rank's nodes of ``beta`` stands for. Collective at first."""
        return vector_assembler(TestFunction(self.beta.function_space()) * self.dx)()

    def set_load(self, load: float) -> None:
        """Set ``t``, and the data that ``update`` derives from it."""
        check_not_taping()
        self.t.assign(load)
        if self.update is not None:
            with shared_errors(self.comm, users_code=True):
                self.update(load)
        self._interpolants.update()

    def varies(self, expression: Any) -> bool:
        """Whether an expression or a form may change with the load."""
        sources = [self.t, *self.driven_fields]
        if self.update is not None or any(map(self._interpolants.holds, sources)):
            return True
        return any(part is source for part in parts_of(expression, Constant | Function) for source in sources)

    def check_material(self) -> None:
        """Refuse material constants that are impossible at the present load."""
        checks.check_material(self.model, self.mesh, self.quadrature_degree)

    def _as_data(self, value: Scalar) -> Scalar:
        return self._interpolants.replaced(as_constant(value))

    def _weight(self, thickness: Scalar) -> Scalar:
        check_constants(thickness=thickness)
        is_given = not (isinstance(thickness, Real) and thickness == 1)
        if self.axisymmetric:
            return axis.circumference(self.beta.function_space(), is_given, self.model.plane_stress)
        if not is_given:
            return 1
        if self.dim == 3:
            raise InputError("thickness is that of a 2D body, or the area of a bar. A 3D mesh has its own.")
        if any(part is self.u or part is self.beta for part in parts_of(thickness, Function)):
            raise InputError("thickness must not depend on u or beta.")
        checks.check_positive("thickness", thickness := self._as_data(thickness), self.mesh)
        return thickness

    def _check(self) -> None:
        if self.model.plane_stress and self.dim != 2:
            raise InputError(f"plane_stress is for 2D meshes, and this one is {self.dim}D. Leave the option out.")
        if not self.model.has_small_strains and (self.dim == 1 or self.eigenstrain is not None):
            lack = "has no bars. Mesh a strip in plane stress" if self.dim == 1 else "takes no eigenstrain. Use Model"
            raise InputError(f"RubberModel {lack}, with finite_strain=True.")
        if (stated := stated_kinematics(self.mesh)) and not (self.model.plane_stress or self.axisymmetric):
            advice = "the model plane_stress=True" if stated == "plane stress" else "the problem axisymmetric=True"
            self.allowed.require(
                "plane strain",
                f"The mesh's file has {stated} elements, but the problem is plane strain. Give {advice}.",
            )
        if self.update is not None and not callable(self.update):
            raise InputError("update must be a function of the value of t.")
        checks.check_model(self.model, self.u, self.beta)
        checks.check_damage(self.comm, values(self.beta), "initial damage")
        try:
            self.check_material()
        except InputError:
            self.set_load(float(self.t))  # update may be what gives the material its values
            self.check_material()
