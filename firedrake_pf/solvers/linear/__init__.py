"""The linear solvers: their options, our multigrid cycle, and the exact solves around a crack."""
