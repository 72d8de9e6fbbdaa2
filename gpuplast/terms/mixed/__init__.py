"""The mixed form: a pressure with unknowns of its own, for bodies that hardly change their volume.

The pressures p are entries of the same vectors as the displacements u, in rows of their own. So
Newton's method, steps, checkpoints and ranks treat both alike. Their linear equations are

    [ S   Bᵀ ] [δu]
    [ −B  C  ] [δp],

where S is the stiffness in shear, B the change of volume, and C the compliance. With that sign
δ · r is positive wherever S is, as the line search needs. The assembled matrix holds only S, with a
lent bulk modulus, and a diagonal for p. The term applies all else as its unsymmetric part.
"""
