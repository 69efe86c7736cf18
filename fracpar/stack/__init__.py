"""Loading Firedrake and PETSc, and refusing a build of them that fracpar cannot use."""
