"""A proximal bundle method with cuts for each nonlinear constraint, and an exact penalty."""
