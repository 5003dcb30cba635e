"""An estimation problem, its solution, and intervals for functions of θ."""
