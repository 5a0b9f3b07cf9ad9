"""Grade two of FiPy's convection schemes on a bundled case. Needs `pip install fipy`."""

import fipy

import cases
import verification


def fipy_solver(convection_term):
    def solve(case):
        axes, parameters = case.problem().grid.axes, case.parameters
        x, y = axes["x"], axes["y"]
        mesh = fipy.Grid2D(nx=x.cells, ny=y.cells, Lx=x.stop - x.start, Ly=y.stop - y.start)
        mesh += ((x.start,), (y.start,))

        c = fipy.CellVariable(mesh=mesh)
        faces = mesh.faceCenters.value
        c.constrain(case.exact(x=faces[0], y=faces[1]), mesh.exteriorFaces)
        carried = convection_term((parameters["u"], 0.0))
        equation = carried == fipy.DiffusionTerm(parameters["K"]) - fipy.ImplicitSourceTerm(parameters["k"])
        equation.solve(c, solver=fipy.LinearLUSolver(tolerance=1e-12))
        return {"x": mesh.x.value, "y": mesh.y.value, "c": c.value}

    return solve


if __name__ == "__main__":
    plume = cases.load("bench-steady-2d").with_settings(cells={"x": 64, "y": 32})
    for term in (fipy.CentralDifferenceConvectionTerm, fipy.UpwindConvectionTerm):
        print(term.__name__, verification.verify(plume, fipy_solver(term), order=2), sep="\n", end="\n\n")
