"""Models and solvers: of one user exactly, of one user within a bracket, and of the network."""
