"""A price on energy, a battery and a late rate by literal expectimax. See naive_traffic.py."""

from functools import cache
from itertools import product
from math import ceil, comb, prod

from oracles.naive_traffic import NaiveStream


def frozen(*tables):
    return [tuple(table.items()) for table in tables]


def finite_horizon_value(scenario, price, slots):
    """The first user's optimal value over `slots` slots. One bit per symbol is a packet."""
    user, error, discount = scenario.users[0], scenario.phy.packet_error_rate, scenario.discount
    naive, battery, rates = NaiveStream(user.stream), user.battery, user.rates.bits_per_symbol
    laws = user.rates.transition or [user.rates.probability] * len(rates)
    picks = user.rate_choices or [rate for rate in rates if rate > 0]

    def deliveries(schedule):
        for counts in product(*(range(sent + 1) if error else [sent] for sent in schedule.values())):
            pairs = zip(schedule.values(), counts, strict=True)
            chance = prod(comb(n, k) * (1 - error) ** k * error ** (n - k) for n, k in pairs)
            yield dict(zip(schedule, counts, strict=True)), chance

    @cache
    def worth(slot, buffer, schedule, missed, following, charge):
        total, buffer, schedule = 0.0, dict(buffer), dict(schedule)
        for delivered, chance in deliveries(schedule):
            carried, now_missed = naive.after(slot, buffer, delivered, missed)
            for harvest, odds in battery.harvest if battery else [(0, 1)]:
                left = min(charge + harvest, battery.capacity) if battery else 0
                later = value(slot + 1, frozenset(carried.items()), now_missed, following, left)
                total += chance * odds * (naive.utility(buffer, delivered) + discount * later)
        return total

    def action_values(slot, buffer, missed, seen, charge):
        for rate in picks if user.rate_delay else [rates[seen]]:
            for schedule in naive.schedules(buffer, rate):
                energy = (sent := sum(schedule.values())) and sent / rate  # and airtime
                spent = ceil(energy / battery.quantum - 1e-9) if battery else 0
                if spent <= charge:
                    total = -price * (energy - 1 / len(scenario.users)) - user.energy_price * energy
                    for following, chance in enumerate(laws[seen]):
                        failed = user.rate_delay and rates[following] < rate
                        through = dict.fromkeys(schedule, 0) if failed else schedule
                        total += chance * worth(
                            slot, *frozen(buffer, through), missed, following, charge - spent
                        )
                    yield total

    @cache
    def value(slot, carried, missed, seen, charge):
        arrivals = naive.arrivals(slot, dict(carried), missed) if slot < slots else ()
        return sum(p * max(action_values(slot, buffer, missed, seen, charge)) for buffer, p in arrivals)

    full = battery.capacity if battery else 0
    return sum(
        p * value(0, frozenset(), frozenset(), seen, full) for seen, p in enumerate(user.rates.probability)
    )
