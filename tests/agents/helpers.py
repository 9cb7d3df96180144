from coop_gym import load_scenario
from coop_gym.scoring.reference import Reference
from coop_gym.simulation.rollout import simulate
from coop_gym.training.registry import agent_class
from coop_gym.training.trainer import Trainer


def advanced(trainer, slots):
    while trainer.slots < slots:
        trainer.advance(slots)
    return trainer


def trained(scenario, agent, slots, price=None, seed=0, **settings):
    kind = agent_class(agent) if isinstance(agent, str) else agent
    return advanced(Trainer(load_scenario(scenario), kind, seed, price, **settings), slots)


def paused(scenario, agent, pauses, **settings):
    """Trained to the last of `pauses`, by a new trainer from the saved state after each."""
    trainer = None
    for pause in pauses:
        saved = trainer and trainer.save()
        trainer = trained(scenario, agent, 0, **settings)
        if saved:
            trainer.load(saved)
        advanced(trainer, pause)
    return trainer


def scores(scenario, trainer):
    return Reference(load_scenario(scenario)).scores(trainer.policies(), trainer.price)


def network_return(scenario, trainer, allocation="proportional", short_grant="cut"):
    played = simulate(
        load_scenario(scenario), trainer.policies(), allocation, 300, 80, 1, short_grant=short_grant
    )
    return played.returns.sum(axis=1).mean()
