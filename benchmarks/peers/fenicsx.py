"""The L-shape in FEniCSx, at its fastest settings found. Prints u_y at (0, 10, 0) last.

    [mpiexec -n 2] python fenicsx.py MESH STEPS [PETSc options, which override those below]

MESH is a level, for Q1 cells. For P2 cells it is an .npz file with the `points` and `cells` of
linear tetrahedra.

Switches of this script, given as PETSc options:
    -peer_verbose      one line for each Newton iteration
    -peer_eta X        a fixed relative tolerance for CG; 0 chooses it adaptively
    -peer_rebuild X    refresh the preconditioner when CG needs X times the iterations per digit
                       that it needed when fresh. By default the elastic hierarchy is kept, with
                       the current tangent on its finest level
    -peer_matrix KIND  baij, sbaij or aij: the matrix of CG and of the finest smoother
    -peer_traction X   the load at the last step
    -peer_rtol X       the residual at which Newton's method stops, over the load
    -peer_corners 1    for P2 cells, put a level of P1 cells between them and GAMG
"""

import sys
import time

import petsc4py

petsc4py.init(sys.argv[:1] + sys.argv[3:])
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la, mesh
from dolfinx.fem import petsc as fp
from mpi4py import MPI
from petsc4py import PETSc

YOUNG, POISSON, YIELD, HARDENING = 206900.0, 0.29, 450.0, 15000.0
MU, BULK = YOUNG / (2 + 2 * POISSON), YOUNG / (3 - 6 * POISSON)
JIT = {
    "cffi_extra_compile_args": [
        "-O3",
        "-march=native",
        "-fno-math-errno",
        "-fno-trapping-math",
        "-g0",
    ]
}
SOLVER = {
    "ksp_type": "cg",
    "ksp_norm_type": "unpreconditioned",
    "ksp_max_it": 1000,
    "pc_type": "gamg",
    "pc_gamg_reuse_interpolation": True,
    "pc_gamg_threshold": 0.04,
    "pc_gamg_coarse_eq_limit": 1000,
}

is_quadratic, steps, comm = not sys.argv[1].isdigit(), int(sys.argv[2]), MPI.COMM_WORLD
cell = basix.CellType.tetrahedron if is_quadratic else basix.CellType.hexahedron
options = PETSc.Options()
has_corners = options.getBool("peer_corners", False)
for key, value in SOLVER.items():
    name = f"mg_coarse_{key}" if has_corners and key.startswith("pc_") else key
    if name not in options:
        options[name] = value
traction, rtol = options.getReal("peer_traction", 200.0), options.getReal("peer_rtol", 1e-8)
verbose, fixed_eta = options.getBool("peer_verbose", False), options.getReal("peer_eta", 0.0)
rebuild, kind = options.getReal("peer_rebuild", np.inf), options.getString("peer_matrix", "sbaij")
cpu, last = {}, 0.0


def lap(name):
    global last
    now = time.process_time()
    cpu[name], last = cpu.get(name, 0.0) + now - last, now


def partitioned(points, cells):
    """Every rank hands a slice of the cells and of the points to DOLFINx, which partitions them."""
    geometry = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(3,)))
    return mesh.create_mesh(comm, cells=cells, x=np.ascontiguousarray(points), e=geometry)


def tetrahedra(file):
    with np.load(file) as stored:
        arrays = stored["points"], stored["cells"].astype(np.int64)
    return partitioned(*(np.array_split(each, comm.size)[comm.rank] for each in arrays))


def hexahedra(n):
    shape = (10 * n + 1, 10 * n + 1, n + 1)
    used = np.ones(shape, bool)
    used[: 5 * n, : 5 * n] = False
    number = np.cumsum(used).reshape(shape) - 1
    i, j, k = np.array_split(np.argwhere(used[:-1, :-1, :-1]), comm.size)[comm.rank].T
    cells = np.stack(
        [number[i + a, j + b, k + c] for c in (0, 1) for b in (0, 1) for a in (0, 1)], axis=1
    )
    return partitioned(np.array_split(np.argwhere(used), comm.size)[comm.rank] / n, cells)


def strain(w):
    """Mandel notation."""
    g, r = ufl.grad(w), 0.5**0.5
    return ufl.as_vector(
        [
            g[0, 0],
            g[1, 1],
            g[2, 2],
            r * (g[0, 1] + g[1, 0]),
            r * (g[0, 2] + g[2, 0]),
            r * (g[1, 2] + g[2, 1]),
        ]
    )


def at_points(size):
    element = basix.ufl.quadrature_element(cell, value_shape=(size,), degree=2)
    function = fem.Function(fem.functionspace(domain, element))
    return function, function.x.array.reshape(-1, len(gauss), size)


lap("import")
domain = tetrahedra(sys.argv[1]) if is_quadratic else hexahedra(2 ** int(sys.argv[1]))
V = fem.functionspace(domain, ("Lagrange", 1 + is_quadratic, (3,)))
gauss = basix.make_quadrature(cell, 2)[0]
owned = V.dofmap.index_map.size_local
cells = np.arange(domain.topology.index_map(3).size_local, dtype=np.int32)
xyz = V.tabulate_dof_coordinates()
x, y, z = xyz.T
held = np.stack([np.isclose(x, 0), np.isclose(y, 0), np.isclose(z, 0) | np.isclose(z, 1)], axis=1)
u, v, du = fem.Function(V), ufl.TestFunction(V), ufl.TrialFunction(V)
bcs = [
    fem.dirichletbc(0.0, (3 * np.flatnonzero(held[:, c]) + c).astype(np.int32), V.sub(c))
    for c in range(3)
]
free = ~held[:owned].ravel()
old, old_values = at_points(7)  # plastic strain, equivalent plastic strain
new, new_values = at_points(
    8
)  # flow direction, plastic increment, share of the trial stress that is returned
lap("mesh")

# The radial return, in UFL.
one = ufl.as_vector([1, 1, 1, 0, 0, 0])


def dev(e):
    return e - (e[0] + e[1] + e[2]) / 3 * one


def head(f):
    return ufl.as_vector([f[i] for i in range(6)])


trial = 2 * MU * (dev(strain(u)) - head(old))
norm = ufl.sqrt(ufl.dot(trial, trial) + 1e-60)
dp = ufl.max_value(1.5**0.5 * norm - YIELD - HARDENING * old[6], 0) / (3 * MU + HARDENING)
beta = 6**0.5 * MU * dp / norm
return_map = fem.Expression(ufl.as_vector([*(trial / norm), dp, beta]), gauss, jit_options=JIT)

# The elastic matrix is assembled once, and what plasticity takes from it on yielded cells alone.
dx = ufl.Measure("dx", domain, metadata={"quadrature_degree": 2})
top = mesh.locate_entities_boundary(domain, 2, lambda p: np.isclose(p[1], 10))
ds = ufl.Measure(
    "ds", domain, subdomain_data=mesh.meshtags(domain, 2, top, 1), metadata={"quadrature_degree": 2}
)
shear = ufl.inner(ufl.sym(ufl.grad(du)), ufl.grad(v)) - ufl.div(du) * ufl.div(v) / 3
elastic = fem.form((2 * MU * shear + BULK * ufl.div(du) * ufl.div(v)) * dx, jit_options=JIT)
gamma = ufl.conditional(ufl.gt(new[6], 0), 3 * MU / (3 * MU + HARDENING) - new[7], 0)
flow = ufl.dot(head(new), strain(du)) * ufl.dot(head(new), strain(v))
softening = fem.compile_form(
    comm, -2 * MU * (new[7] * shear + gamma * flow) * dx(1), jit_options=JIT
)
plastic_strain = head(old) + 1.5**0.5 * new[6] * head(new)
relief = fem.compile_form(
    comm, 2 * MU * ufl.dot(plastic_strain, strain(v)) * dx(1), jit_options=JIT
)
load = fem.form(traction * v[1] * ds(1), jit_options=JIT)
lap("forms")


def on_cells(form, spaces, some, *functions):
    return fem.create_form(
        form, spaces, domain, {fem.IntegralType.cell: [(1, some)]}, {f: f for f in functions}, {}
    )


def assembled(form):
    vector = fem.assemble_vector(form)
    vector.scatter_reverse(la.InsertMode.add)
    return vector.array[: 3 * owned] * free


def with_rigid_motions(matrix, space):
    places = space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local]
    coordinates = PETSc.Vec().createWithArray(places.ravel(), bsize=3, comm=comm)
    matrix.setNearNullSpace(PETSc.NullSpace().createRigidBody(coordinates))
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    return matrix


def largest_eigenvalue():
    """The largest eigenvalue of the Jacobi-scaled elastic matrix. It bounds every tangent's."""
    probe = PETSc.KSP().create(comm)
    probe.setOperators(K, P)
    probe.setType("cg")
    probe.pc.setType("jacobi")
    probe.setComputeSingularValues(True)
    probe.setTolerances(rtol=1e-12, max_it=12)
    solution, rhs = K.createVecs()
    rhs.array[:] = free * np.random.default_rng(comm.rank).standard_normal(len(free))
    probe.solve(rhs, solution)
    return probe.computeExtremeSingularValues()[0]


def add_corner_level():
    """Make the preconditioner two levels. Returns the interpolation and the corners' matrix."""
    corners = fem.functionspace(domain, ("Lagrange", 1, (3,)))
    padded = fp.interpolation_matrix(corners, V)
    padded.assemble()
    starts, columns, weights = padded.getValuesCSR()
    kept = np.abs(weights) > 1e-8
    starts = np.append(0, np.cumsum(kept))[starts].astype(columns.dtype)
    arrays = starts, columns[kept], weights[kept]
    interpolation = PETSc.Mat().createAIJ(padded.getSizes(), bsize=3, csr=arrays, comm=comm)
    coarse = with_rigid_motions(P.ptap(interpolation), corners)
    largest = largest_eigenvalue()
    options["mg_levels_ksp_chebyshev_eigenvalues"] = f"{0.07 * largest},{1.1 * largest}"
    options["mg_levels_pc_type"] = "jacobi"
    ksp.pc.setType("mg")
    ksp.pc.setMGLevels(2)
    ksp.pc.setMGInterpolation(1, interpolation)
    ksp.pc.getMGCoarseSolve().setOperators(coarse)
    return interpolation, coarse


K = fp.assemble_matrix(elastic, bcs=bcs, kind="aij" if kind == "aij" else "baij")
K.assemble()
P = K if kind == "aij" else K.convert("aij", PETSc.Mat())  # GAMG is built from AIJ
if kind == "sbaij":
    maps = K.getLGMap()
    K.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    K.convert("sbaij")
    K.setLGMap(*maps)
    K.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
K0 = K.copy()
ksp = PETSc.KSP().create(comm)
if has_corners:  # the finest smoother keeps the elastic diagonal, for which it has its bounds
    ksp.setOperators(K, K0)
    interpolation, coarse = add_corner_level()
else:
    ksp.setOperators(K, with_rigid_motions(P, V))
ksp.pc.setUseAmat(True)
ksp.setFromOptions()
f = assembled(load)
correction, residual = K.createVecs()
residual.array[:] = f
full_load = residual.norm()
lap("elastic matrix")
ksp.setUp()
lap("preconditioner")

U, newtons, cgs, builds, fresh, stale = u.x.array[: 3 * owned], 0, 0, 1, None, False
past, softened, ever = [U.copy()], False, np.zeros(len(cells), bool)
for step in range(1, steps + 1):
    if step > 1:
        U[:] = 2 * past[-1] - past[-2]
    goal, before = rtol * full_load * step / steps, None
    for _ in range(40):
        u.x.scatter_forward()
        new_values[:] = 0
        return_map.eval(domain, cells, new_values)
        now = new_values[:, :, 6] @ np.ones(len(gauss)) > 0
        yielding, yielded = cells[now], cells[now | ever]
        lap("return map")
        K0.mult(u.x.petsc_vec, residual)
        residual.array[:] = (
            step / steps * f + assembled(on_cells(relief, [V], yielded, old, new)) - residual.array
        )
        size = residual.norm()
        lap("residual")
        if size <= goal:
            break
        plastic = comm.allreduce(len(yielding))
        if plastic or softened:
            K0.copy(K, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            fp.assemble_matrix(K, on_cells(softening, [V, V], yielding, new), bcs=bcs, diag=0.0)
            K.assemble()
            softened = bool(plastic)
        lap("tangent")
        ksp.pc.setReusePreconditioner(not stale)
        if stale:
            if P is not K:
                whole = K.convert(
                    "aij", PETSc.Mat()
                )  # converting SBAIJ straight into P crashes PETSc 3.25
                whole.copy(P, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
                whole.destroy()
            if has_corners:
                P.ptap(interpolation, result=coarse)
            ksp.setUp()
            builds, fresh = builds + 1, None
        lap("preconditioner")
        eta = fixed_eta or (0.1 if before is None else min(0.1, 0.9 * (size / before) ** 2))
        eta = max(eta if plastic else 0, 0.5 * goal / size * (1 if plastic else 0.5))
        ksp.setTolerances(rtol=eta)
        ksp.solve(residual, correction)
        if ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_PC:
            PETSc.Sys.Print("the preconditioner is indefinite: going on with GMRES")
            ksp.setType("fgmres")
            ksp.solve(residual, correction)
        if ksp.getConvergedReason() < 0:
            sys.exit(f"the linear solver failed with reason {ksp.getConvergedReason()}")
        U += correction.array_r * free
        newtons, cgs, before = newtons + 1, cgs + ksp.its, size
        per_digit = ksp.its / np.log10(size / max(ksp.getResidualNorm(), 1e-300))
        fresh = fresh or per_digit
        stale = per_digit > rebuild * fresh
        lap("linear solve")
        if verbose:
            PETSc.Sys.Print(
                f"step {step} residual {size / goal * rtol:.1e} eta {eta:.1e} "
                f"cg {ksp.its} yielding cells {plastic}"
            )
    else:
        sys.exit(f"step {step} did not converge")
    state = new_values[yielding]
    old_values[yielding] += state[:, :, 6:7] * np.dstack(
        [1.5**0.5 * state[:, :, :6], np.ones_like(state[:, :, :1])]
    )
    past, ever = [past[-1], U.copy()], ever | now

corner = np.isclose(xyz[:owned], (0, 10, 0)).all(axis=1)
PETSc.Sys.Print(
    f"rows {K.size[0]}, ranks {comm.size}, Newton {newtons}, CG {cgs}, preconditioners {builds}"
)
PETSc.Sys.Print(
    f"CPU seconds on rank 0: {last:.2f} = "
    + ", ".join(f"{name} {t:.2f}" for name, t in cpu.items())
)
PETSc.Sys.Print(comm.allreduce(float(U[1::3][corner].sum())))
