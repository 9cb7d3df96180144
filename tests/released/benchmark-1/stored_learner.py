"""The learner of the stored trials. Its file must not change, since they hold its digest."""


def learn(env, steps, seed):
    if env.spec.name == "battery":
        raise ValueError("diverged")
    for _ in range(64):
        env.step(env.action_space.sample())
    return lambda observation: 2 + seed
