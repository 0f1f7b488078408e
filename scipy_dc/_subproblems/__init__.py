"""The convex subproblems that methods solve at each step."""
