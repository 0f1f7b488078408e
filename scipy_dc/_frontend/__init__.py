"""From the arguments that users pass to a Problem, and from a run to a result."""
