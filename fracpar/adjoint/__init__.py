"""fracpar as a part of other Firedrake programs: a covariance operator and a preconditioner."""
