"""From a Pyomo model to arrays and a tape. Nothing here changes the model."""
