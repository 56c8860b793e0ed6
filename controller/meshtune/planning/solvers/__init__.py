"""One module a solver, each with `solve(network, request) -> Solution`."""
