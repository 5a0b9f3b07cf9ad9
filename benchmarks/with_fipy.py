"""FiPy: central differences, with its matrix solved by BiCGStab and pyamg's classical multigrid."""

import fipy
import numpy as np
import pyamg
import workloads as w
from fipy.solvers.scipy import LinearLUSolver


class Multigrid(LinearLUSolver):
    def _solve_(self, L, x, b):
        matrix = L.tocsr()
        return pyamg.ruge_stuben_solver(matrix, max_coarse=500).solve(b, tol=1e-9, accel="bicgstab")


def steady(cells):
    def solve():
        mesh = fipy.Grid2D(nx=cells[0], ny=cells[1], dx=4 / cells[0], dy=2 / cells[1]) + np.array([[0.5], [-1.0]])
        c, outside, values = (fipy.CellVariable(mesh=mesh), mesh.exteriorFaces.value, np.zeros(mesh.numberOfFaces))
        x, y = mesh.faceCenters.value[:, outside]
        values[outside] = w.STEADY(x=x, y=y)
        c.constrain(fipy.FaceVariable(mesh=mesh, value=values), mesh.exteriorFaces)
        transport = fipy.CentralDifferenceConvectionTerm((1.0, 0.0)) - fipy.DiffusionTerm(0.05)
        (transport + fipy.ImplicitSourceTerm(0.1)).solve(var=c, solver=Multigrid())
        return c

    before = w.peak_megabytes()
    seconds, c = w.best_of(1, solve)
    megabytes, (x, y) = w.peak_megabytes() - before, c.mesh.cellCenters.value
    return w.Measurement(seconds, w.relative_error(c.value, w.STEADY(x=x, y=y)), megabytes)
