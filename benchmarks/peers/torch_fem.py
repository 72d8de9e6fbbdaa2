"""torch-fem on a stored problem: python torch_fem.py FILE.npz PRECONDITIONER STOL RTOL DEVICE"""

import sys

import numpy as np
import torch
from torchfem import Solid
from torchfem.materials import IsotropicPlasticity3D


def main(file: str, preconditioner: str, stol: str, rtol: str, device: str) -> None:
    torch.set_default_dtype(torch.float64)
    torch.set_default_device(device)
    data = np.load(file)
    young, poisson, strength, modulus = data["material"].tolist()
    material = IsotropicPlasticity3D(
        young, poisson, lambda p: strength + modulus * p, lambda p: modulus
    )
    model = Solid(torch.tensor(data["points"]), torch.tensor(data["cells"]).long(), material)
    model.constraints[:] = torch.tensor(data["fixed"])
    model.forces[:] = torch.tensor(data["forces"])
    with torch.no_grad():
        displacement, *_ = model.solve(
            increments=torch.tensor(data["factors"]),
            max_iter=30,
            rtol=float(rtol),
            stol=float(stol),
            method="cg",
            preconditioner=preconditioner,
        )
    print(float(displacement[int(data["watched"]), 1]))


if __name__ == "__main__":
    main(*sys.argv[1:])
