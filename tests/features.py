"""The features as axes, the pairs of them that are refused, and one small specimen that can have any of them."""

from typing import NamedTuple

import numpy as np
from bodies import unknowns
from firedrake import (
    BoxMesh,
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    UnitIntervalMesh,
    UnitSquareMesh,
    as_matrix,
    dev,
    ds,
    dx,
    exp,
    inner,
    min_value,
    tr,
)

import firedrake_pf as pf

AXES = {
    "model": ["AT1", "AT2", "cohesive", "ductile"],
    "split": ["Frictional", "NoSplit", "Spectral", "NoTension", "VolumetricDeviatoric", "Orthogonal", "own"],
    "corrected": [True, False],
    "material": ["isotropic", "orthotropic"],
    "cells": ["intervals", "triangles", "plane stress", "quadrilaterals", "tetrahedra", "hexahedra"],
    "degree": [1, 2],
    "start": ["precrack", "held crack", "notch", "flaw", "weak spot"],
    "load": ["displacement", "force", "spring", "eigenstrain", "update"],
    "tool": ["none", "Platen", "Roller"],
    "term": [False, True],
    "irreversibility": ["Bounds", "Penalty"],
    "stepper": ["list", "AutoSteps", "until", "FollowPath", "Cycles"],
    "process": ["none", "heat", "fatigue", "inertia", "own"],
    "backtracking": [False, True],
    "adaptive": [False, True],
    "linear": ["factor", "cycle"],
    "measure": ["none", "Gauge", "EnergyReleaseRate", "form"],
    "thickness": [False, True],
    "axisymmetric": [False, True],
    "leave_saddles": [False, True],
    "intact": [False, True],
    "restart": [False, True],
    "ranks": [1, 2],
    "shifted": [False, True],
    "staged": [False, True],
    "rescaled": [False, True],
}
#: Features that change the specimen, by axis. Each is paired with all values above, in cases of its own.
EXTRAS = {"strain": ["small", "finite", "rubber"], "structure": ["none", "Interface", "MeanLoad"]}


class Conflict(NamedTuple):
    """Values of two axes that do not go together."""

    these: dict
    reason: str

    def is_in(self, case):
        return all(case[axis] in values for axis, values in self.these.items())


#: What the package refuses, with the words of its error. docs/combinations.md shows them.
REFUSED = [
    Conflict({"stepper": ["FollowPath"], "backtracking": [True]}, "FollowPath cannot go with backtracking"),
    Conflict({"stepper": ["FollowPath"], "load": ["update"]}, "FollowPath needs loads that are proportional to t"),
    Conflict(
        {"stepper": ["FollowPath"], "tool": ["Platen", "Roller"]}, "FollowPath cannot go with a Platen or a Roller"
    ),
    Conflict({"load": ["force", "spring"], "backtracking": [True]}, "Backtracking is refused under prescribed forces"),
    Conflict({"stepper": ["FollowPath"], "process": AXES["process"][1:]}, "FollowPath cannot go with processes"),
    Conflict({"stepper": ["Cycles"], "backtracking": [True]}, "Cycles cannot go with backtracking"),
    Conflict({"stepper": ["Cycles"], "process": ["none"], "model": AXES["model"][:3]}, "Cycles needs a process"),
    Conflict({"stepper": ["FollowPath"], "model": ["ductile"]}, "nor with a DuctileModel"),
    Conflict({"cells": ["plane stress"], "model": ["ductile"]}, "DuctileModel has no plane stress"),
    Conflict({"measure": ["EnergyReleaseRate"], "model": ["ductile"]}, "EnergyReleaseRate is for elastic bodies"),
    Conflict({"cells": ["tetrahedra", "hexahedra"], "thickness": [True]}, "thickness is that of a 2D body"),
    Conflict({"stepper": ["Cycles"], "process": ["heat", "inertia"]}, "t is the time, and must rise"),
    Conflict({"stepper": ["AutoSteps", "until"], "process": ["inertia"]}, "Inertia needs a list of times"),
    Conflict({"process": ["fatigue", "inertia"], "backtracking": [True]}, "Backtracking is refused when the path"),
    Conflict({"cells": ["quadrilaterals", "hexahedra"], "adaptive": [True]}, "AdaptiveSolver refines flat or solid"),
    Conflict(
        {"cells": ["intervals", "tetrahedra", "hexahedra"], "measure": ["EnergyReleaseRate"]},
        "EnergyReleaseRate is for 2D meshes",
    ),
    Conflict(
        {"axisymmetric": [True], "cells": ["intervals", "tetrahedra", "hexahedra"]}, "axisymmetric is for 2D meshes"
    ),
    Conflict({"axisymmetric": [True], "cells": ["plane stress"]}, "An axisymmetric body is no sheet"),
    Conflict({"axisymmetric": [True], "thickness": [True]}, "An axisymmetric body is no sheet"),
    Conflict({"material": ["orthotropic"], "model": ["cohesive", "ductile"]}, "needs Lamé constants"),
    Conflict(
        {"material": ["orthotropic"], "split": ["Frictional", "Spectral", "NoTension", "VolumetricDeviatoric", "own"]},
        "needs Lamé constants",
    ),
    Conflict({"material": ["orthotropic"], "cells": ["intervals"]}, "A bar has one modulus"),
    Conflict({"strain": ["finite", "rubber"], "stepper": ["FollowPath"]}, "FollowPath cannot go with finite strain"),
    Conflict({"structure": ["MeanLoad"], "strain": ["finite", "rubber"]}, "MeanLoad cannot go with"),
    Conflict({"structure": ["MeanLoad"], "tool": ["Platen", "Roller"]}, "MeanLoad cannot go with"),
    Conflict({"structure": ["MeanLoad"], "process": ["inertia"]}, "MeanLoad cannot go with"),
    Conflict({"structure": ["MeanLoad"], "adaptive": [True]}, "AdaptiveSolver cannot refine a periodic"),
    Conflict({"strain": ["rubber"], "cells": ["intervals"]}, "RubberModel has no bars"),
    Conflict({"strain": ["rubber"], "load": ["eigenstrain"]}, "RubberModel takes no eigenstrain"),
    Conflict({"strain": ["rubber"], "material": ["orthotropic"]}, "needs Lamé constants"),
]
#: What makes no specimen.
SENSELESS = [
    Conflict({"cells": ["intervals"], "start": ["precrack", "held crack", "notch"]}, "it would be in two"),
    Conflict(
        {"model": ["ductile"], "split": ["Frictional", "NoSplit", "Spectral", "NoTension", "Orthogonal", "own"]},
        "it has its own split",
    ),
    Conflict(
        {"structure": ["Interface", "MeanLoad"], "cells": ["intervals", "quadrilaterals", "hexahedra"]}, "no picture"
    ),
    Conflict({"structure": ["MeanLoad"], "start": ["notch"]}, "it has no sides"),
    Conflict(
        {"structure": ["MeanLoad"], "cells": ["tetrahedra"], "model": ["cohesive"], "start": AXES["start"][:2]},
        "the crack's band would fill the cell",
    ),
    Conflict({"structure": ["MeanLoad"], "load": ["spring"]}, "it has no sides"),
    Conflict({"structure": ["MeanLoad"], "axisymmetric": [True]}, "it has no axis"),
    Conflict({"structure": ["MeanLoad"], "measure": ["EnergyReleaseRate"]}, "its cracks have two tips"),
    Conflict({"strain": ["rubber"], "model": ["cohesive", "ductile"]}, "it is a model"),
    Conflict({"strain": ["rubber"], "split": AXES["split"][1:]}, "it has its own split"),
    Conflict({"cells": ["intervals"], "tool": ["Platen", "Roller"]}, "it has no side to press on"),
    Conflict({"model": ["cohesive"], "corrected": [True]}, "it has no correction"),
    Conflict({"stepper": ["until", "FollowPath"], "shifted": [True]}, "they start from 0"),
    Conflict({"stepper": ["until", "FollowPath"], "staged": [True]}, "they start from 0"),
    Conflict({"backtracking": [True], "staged": [True]}, "it cannot rewind into an earlier call"),
]

END = 3.0  # a load past the peak of every specimen
_TIP = 0.25


class Units(NamedTuple):
    """What the specimen's 1 is in the units of a run, and where its t = 0 lies."""

    stress: float = 1.0
    length: float = 1.0
    time: float = 1.0
    temperature: float = 1.0
    capacity: float = 1.0
    shift: float = 0.0

    def load(self, t):
        return self.time * (t + self.shift)


class Shear(pf.Split):
    """A user's split, with a modulus of its own."""

    supports_plane_stress = True
    share = Constant(0.1)

    def energies(self, strain, lmbda, mu):
        kept = self.share * mu * (strain[0, 1] ** 2 + strain[1, 0] ** 2)
        return mu * inner(dev(strain), dev(strain)) + (lmbda / 2 + mu / 3) * tr(strain) ** 2 - kept, kept


class Foundation(pf.Term):
    """A user's term, in both unknowns."""

    is_quadratic = True

    def __init__(self, stiffness=0.01):
        self.stiffness = Constant(stiffness)

    def potential(self, problem):
        return problem.whole(self.stiffness * (1 - problem.beta) ** 2 * inner(problem.u, problem.u))


class Ageing(pf.Process):
    """A user's process, which adds up the distance that t has gone."""

    def __init__(self, mesh):
        self.fields = {"age": Function(FunctionSpace(mesh, "DG", 0))}

    def before(self, problem, last):
        self.fields["age"] += abs(float(problem.t) - last)


class Specimen:
    """A unit bar, square or thin slab that is pulled apart. The seed shifts its nodes."""

    def __init__(self, case, seed):
        self.case, self.seed = case, seed
        self.dim = {"intervals": 1, "tetrahedra": 3, "hexahedra": 3}.get(case["cells"], 2)
        self.count = {1: 32, 2: 16, 3: 8}[self.dim]  # of the fine cells along a side
        #: What the strains are scaled by, and with them the stresses. Else they would be over 1 at the peak.
        self.scale = {"small": 1, "finite": 0.1, "rubber": 0.25}[case["strain"]]
        self.units = Units(*(3e-13, 2e-5, 7e6, 1e-9, 4e-11) * case["rescaled"], shift=-1.1 * case["shifted"])

    def in_its_own_units(self, columns):
        """The columns of a history, as the specimen without units or a shift would give them."""
        stress, length, time, *_, shift = self.units
        energy = stress * length ** (self.dim + self.case["axisymmetric"])
        measure = {"Gauge": length, "EnergyReleaseRate": stress * length}.get(self.case["measure"], length**self.dim)
        units = dict.fromkeys(["elastic", "surface", "total"], energy) | {
            "force_base": stress if self.case["structure"] == "MeanLoad" else energy / length,
            "measure": measure,
        }
        return {name: x / units.get(name, 1) for name, x in columns.items()} | {"t": columns["t"] / time - shift}

    def solver(self, comm, *, plain=False):
        """The case's solver, or with ``plain`` its twin: with exact bounds, a factor and a fixed mesh."""
        case, options = self.case, {"leave_saddles": self.case["leave_saddles"]}
        if case["irreversibility"] == "Penalty" and not plain:
            options["irreversibility"] = pf.Penalty(1e-6 / self.units.stress)
        if plain:
            options["displacement_parameters"] = {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}
        elif case["linear"] == "cycle":
            options["displacement_parameters"] = {"pc_gamg_coarse_eq_limit": 30}

        def build(mesh):
            return pf.FractureSolver(self.problem(mesh), **options)

        if not case["adaptive"]:
            return build(self.mesh(self.count, comm))
        solver = pf.AdaptiveSolver(build, self.mesh(self.count // 2, comm), size=1.2 * self.units.length / self.count)
        if plain:
            solver.refine_everywhere()
        return solver.current if plain else solver

    def mesh(self, n, comm):
        cells, random = self.case["cells"], np.random.default_rng(self.seed)
        if (structure := self.case["structure"]) != "none":  # a picture, whose upper half is another region
            picture = np.arange(n)[:, None] // (n // 2) + np.zeros([3] * (self.dim - 2) + [n, n])
            options = {"names": {0: "upper", 1: "lower"}, "periodic": structure == "MeanLoad", "comm": comm}
            return pf.read_image(picture, self.units.length / n, **options)
        if self.dim == 1:
            mesh = UnitIntervalMesh(n, comm=comm)
        elif self.dim == 2:
            shape = (
                {"quadrilateral": True} if cells == "quadrilaterals" else {"diagonal": ["left", "right"][self.seed % 2]}
            )
            mesh = UnitSquareMesh(n, n, **shape, comm=comm)
        else:
            mesh = BoxMesh(n, n, 1, 1, 1, 1 / self.count, hexahedral=cells == "hexahedra", comm=comm)
        x = mesh.coordinates.dat.data_with_halos.reshape(-1, self.dim)
        is_free = abs(x[:, :1] - [0, _TIP, 1]).min(axis=1) > 1e-9
        x[:, 0] += 0.1 / n * is_free * np.sin(x @ random.uniform(20, 60, self.dim) + random.uniform(0, 6))
        x *= self.units.length
        return mesh

    def problem(self, mesh):
        case, dim, h = self.case, self.dim, 1 / self.count
        (stress, length, time, *_, shift), (V, u, beta, clock) = self.units, unknowns(mesh, case["degree"])
        clock.assign(self.units.load(0))
        t, x, up = clock / Constant(time) - Constant(shift), SpatialCoordinate(mesh) / Constant(length), min(dim - 1, 1)
        bottom, top, options = 2 * up + 1, 2 * up + 2, {}
        t = t if self.scale == 1 else Constant(self.scale) * t
        spot = exp(-((x[up] - 0.45) ** 2 + up * x[0] ** 2) / 0.2**2)

        base = DirichletBC(V.sub(up), 0, bottom)
        if case["start"] == "precrack":
            pf.precrack(beta, *length * np.array([(0, 0.5), (_TIP, 0.5)]))
        elif case["start"] == "held crack":
            band = pf.PointBC(
                beta.function_space(),
                1,
                lambda x: (x[:, 0] / length < _TIP + 1e-9) & (abs(x[:, 1] / length - 0.5 - h / 2) < 0.6 * h),
            )
            options["damage_bcs"] = [band]
        elif case["start"] == "notch":  # half of a body, with a slit in its plane of symmetry
            base = pf.PointBC(V.sub(1), 0, lambda x: (x[:, 0] / length > _TIP - 1e-9) & (x[:, 1] / length < 1e-9))
        elif case["start"] == "flaw":
            beta.interpolate(0.3 * spot)
        bcs = [base, *(DirichletBC(V.sub(axis), 0, 2 * axis + 2) for axis in range(dim) if axis != up)]
        if (
            case["tool"] != "none"
        ):  # it presses on the right side, a little faster than that draws in, and stops short of crushing it
            side, inwards = length * np.array([1, 0.5, h / 2])[:dim], -np.eye(dim)[0]
            move = [-Constant(length) * min_value(0.4 * t, 0.5 * self.scale), *[0] * (dim - 1)]
            roller = pf.Roller(side - 30 * length * inwards, 30 * length, move=move)
            bcs[1:2] = (
                DirichletBC(V.sub(0), 0, 1),
                roller if case["tool"] == "Roller" else pf.Platen(side, inwards, move=move),
            )

        if case["intact"]:
            options["damage_bcs"] = [
                pf.intact(beta, length if dim == 1 else top, 0.07 * length),
                *options.get("damage_bcs", []),
            ]
        options["thickness"] = 0.8 + 0.1 * x[up] if case["thickness"] else 1

        options["axisymmetric"], options["terms"] = (
            case["axisymmetric"],
            [Foundation(0.01 * stress / length**2)] * case["term"],
        )
        options["allow"], options["finite_strain"] = "locking", case["strain"] != "small"
        lift, around = Constant(0.0), 2 * np.pi * SpatialCoordinate(mesh)[0] if case["axisymmetric"] else 1
        if case["load"] == "force":
            options["load"] = [pf.Pressure(top, -Constant(stress) * t), pf.CrackPressure(Constant(0.01 * stress) * t)]
        elif case["load"] == "spring":
            options["load"] = (
                -Constant(1e4 * stress / length) / 2 * (u[up] - Constant(length) * t) ** 2 * around * ds(top)
            )
        else:
            bcs.append(DirichletBC(V.sub(up), Constant(length) * (t if case["load"] == "displacement" else lift), top))
        options["processes"], shrinkage, toughness = self.memory(mesh, bottom)
        if shrinkage := self.scale * shrinkage + t * (case["load"] == "eigenstrain"):
            options["eigenstrain"] = -shrinkage * as_matrix(np.diag(np.eye(3)[up]).tolist())
        if case["load"] == "update":
            options["update"] = lambda t: lift.assign(
                self.scale * (t / time - shift) * (t / time - shift + END) / (2 * END)
            )

        measures = {
            "Gauge": pf.Gauge(*length * np.array([[0.6, 0.2, h / 2], [0.7, 0.9, h / 2]])[:, :dim]),
            "EnergyReleaseRate": pf.EnergyReleaseRate(
                (_TIP * length, 0 if case["start"] == "notch" else length / 2), (1, 0), 0.2 * length
            ),
            "form": beta * dx,
        }
        if case["measure"] != "none":
            options["measures"] = {"measure": measures[case["measure"]]}
        model = self.model(
            1 - 0.4 * spot if case["start"] == "weak spot" else 1, toughness, 0.4 + x[0] if dim == 2 else 0.4
        )
        options["reactions"] = {"base": base}
        if case["structure"] != "none":
            options["interfaces"] = [pf.Interface(("upper", "lower"), Gc=0.8 * model.material.Gc)]
        if case["structure"] == "MeanLoad":
            given = {"force": {"stress": {"yy": Constant(stress) * t}}}
            options["load"] = pf.MeanLoad(
                **given.get(case["load"], {"strain": {"yy": t if case["load"] == "displacement" else lift}})
            )
            bcs, options["reactions"] = [bc for bc in bcs if isinstance(bc, pf.Platen | pf.Roller)], None
        return pf.FractureProblem(model, u, beta, clock, bcs, **options)

    def memory(self, mesh, bottom):
        """The processes, and the shrinkage and the factor on the toughness that they make."""
        stress, length, time, cold, capacity, _ = self.units
        match self.case["process"]:
            case "heat":
                T, transfer = Function(FunctionSpace(mesh, "CG", 1)), capacity * length / time
                flux = {bottom: Constant(2 * transfer) * (T + Constant(cold))}
                heat, chill = (
                    pf.HeatConduction(T, 0.3 * transfer * length, capacity, flux=flux),
                    -Constant(0.3 / cold) * T,
                )
                if self.case["structure"] == "MeanLoad":
                    heat = pf.HeatConduction(
                        T, 0.3 * transfer * length, capacity, source=-Constant(0.3 * cold * capacity / time)
                    )
                return ([heat], 0, 1 - chill) if self.case["strain"] == "rubber" else ([heat], chill, 1)
            case "fatigue":
                return [fatigue := pf.Fatigue(mesh, 10 * stress * self.scale**2)], 0, fatigue.factor
            case "inertia":
                return [pf.Inertia(1e-3 * stress * (time / length) ** 2)], 0, 1
            case "own":
                return [ageing := Ageing(mesh)], 0, 1 / (1 + Constant(0.05 / time) * ageing.fields["age"])
        return [], 0, 1

    def model(self, quality, toughness, angle):
        case = self.case
        options = {
            "split": Shear() if case["split"] == "own" else getattr(pf, case["split"])(),
            "plane_stress": case["cells"] == "plane stress",
        }
        ell = (4 if case["model"] == "cohesive" else 2) / min(self.count, 16)
        (stress, length, *_), scale = self.units, self.scale
        material = pf.Material(
            E=stress, nu=0.25, Gc=Constant(stress * length * scale**2) * quality * toughness, ell=ell * length
        )
        if case["material"] == "orthotropic":
            moduli = stress * np.array([1.5, 0.8, 1]), (0.3, 0.25, 0.2), stress * np.array([0.35, 0.4, 0.3])
            material = pf.Material.orthotropic(*moduli, material.Gc, material.ell, axes=angle)
        if case["strain"] == "rubber":
            options = {"plane_stress": options["plane_stress"], "correct_toughness": case["corrected"]}
            return pf.RubberModel(material, crack=getattr(pf, case["model"])(), **options)
        if case["model"] == "ductile":
            options = {"plane_stress": options["plane_stress"], "correct_toughness": case["corrected"]}
            return pf.DuctileModel(material, 0.7 * scale * stress, hardening=0.5 * stress, **options)
        if case["model"] == "cohesive":
            return pf.CohesiveModel(
                material, quality * toughness**0.5 * Constant(scale * stress * (4 * ell) ** -0.5), **options
            )
        return pf.Model(material, crack=getattr(pf, case["model"])(), correct_toughness=case["corrected"], **options)
