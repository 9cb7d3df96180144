"""The tuned learners of the benchmark. Each is a function `learn(env, steps, seed)` that yields policies."""
