"""The cyclic problem of Čermák, Sysala and Valdman (2019), and its hysteresis curve."""

import gpuplast as gp

model = gp.Model(
    gp.l_shape_mesh(size=[10, 10], cells=[40, 40], element="Q2"),
    materials=[gp.VonMises(young=206900, poisson=0.29, yield_stress=450, kinematic_modulus=15000)],
    supports=[gp.Support("x == 0", ux=0), gp.Support("y == 0", uy=0)],
    loads=[gp.Traction("y == 10", [0, 200])],
    steps=gp.Steps(path=[0, 1, -1, 0], count=[10, 20, 10]),
)
result = gp.solve(model)
print("Energy dissipated:", result.history["dissipation"][-1])
result.plot_curve("load_work", "load_factor").figure.savefig("hysteresis.png")
