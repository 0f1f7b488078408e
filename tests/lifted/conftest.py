from lifted_cases import engines_only  # noqa: F401
