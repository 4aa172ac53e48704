"""The warnings that the running command has given, for its report."""

SAID: dict[str, None] = {}
