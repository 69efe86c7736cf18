from taping import tape  # noqa: F401
