"""PPO's actor and critic.

The actor gives each buffered packet a worth, and an action's logit is

    sharpness * sum over the packets that it sends of (worth - cost)

A free logit for each count would have to learn that 17 packets are much like 18, and would have
to learn again each time the price moves. A late sender's worths count by a learned chance for each pick.
"""

import math

import numpy as np
import torch
from gymnasium import spaces
from torch import Tensor, nn

from coop_gym.envs.spaces import UserSpaces
from coop_gym.traffic.layout import LOST

WIDTH = 64
LEAST_FIRST_SHARPNESS = 0.3
FIRST_FRAME_LOGIT = 6.0  # of the largest frame; with less, a stream of tiny frames barely feels the cost
LEVELS = 48  # of a frame's packets left, in the actor's table; larger frames share the last
# Adam moves all parameters alike, and these must travel further than a layer's weights.
SHARPNESS_PACE, BONUS_PACE, TABLE_PACE, ODDS_PACE = 3.0, 5.0, 3.0, 3.0
FORBIDDEN = -1e9  # finite, so that the entropy's 0 * log 0 is 0


class FeatureLayers(nn.Module):
    """The phase, one-hot, and for each column its scaled packets and whether it is sent or lost.

    If it `sees_rate`, it shows the rate twice: as it is, and inverted like a packet's cost.
    """

    def __init__(self, space: spaces.Box, sees_rate: bool) -> None:
        super().__init__()
        self.phases = torch.arange(int(space.high[0]) + 1)
        self.scale = 2 / torch.tensor(space.high[1:-1]).clamp(min=1)
        self.size = len(self.phases) + 3 * len(self.scale) + 2 * sees_rate
        self._top_rate, self._sees_rate = float(space.high[-1]), sees_rate

    def forward(self, observations: Tensor) -> Tensor:
        phase, held = observations[:, :1], observations[:, 1:-1]
        shown = [phase == self.phases, held.relu() * self.scale, held == 0, held == LOST]
        if self._sees_rate:
            rate = observations[:, -1:] / self._top_rate
            shown += [4 * rate - 1, 2 / (1 + 10 * rate)]
        return torch.cat(shown, dim=1)


class Actor(nn.Module):
    """Masked logits as (batch, parts of an action, counts).

    From the buffer, a network gives each frame a base worth, a slope in the packets behind, and a
    bonus for its last packet. A table adds the steps at which the rest no longer fits in a typical
    slot. The rate enters through the cost. Only if it `sees_rate` does it change a packet's worth too,
    as it should where it says something of later slots, or of what the AP will grant.
    """

    def __init__(self, user_spaces: UserSpaces, sees_rate: bool) -> None:
        super().__init__()
        self.unit_cost = 0.0  # of a packet at one bit per symbol, in mean utilities of a packet
        self._priority, self._columns = user_spaces.priority, user_spaces.layout.window_columns
        counts = torch.tensor(user_spaces.packet_counts)[:, None]
        choices = torch.arange(int(counts.max()))
        self._packets, self._exists = choices[1:].float(), choices < counts
        self._in_mask = (counts.cumsum(dim=0) - counts + choices) * self._exists
        self.features = FeatureLayers(user_spaces.observation_space, sees_rate)
        self.layers = _perceptron(self.features.size, 3 * self._columns, gain=0.01)
        self._picks = torch.tensor(user_spaces.params.choices["rate"].tolist())
        if len(self._picks):
            self.pick_layers = _perceptron(self.features.size, 2 * len(self._picks), gain=0.01)
        self.table = nn.Parameter(torch.zeros(len(self.features.phases) * self._columns * LEVELS))
        self.sharpness = nn.Parameter(torch.zeros(()))
        self._first_sharpness = max(
            FIRST_FRAME_LOGIT / int(user_spaces.layout.largest.max()), LEAST_FIRST_SHARPNESS
        )

    @property
    def logit_scale(self) -> Tensor:
        return self._first_sharpness * (SHARPNESS_PACE * self.sharpness).exp()

    def forward(self, observations: Tensor, masks: np.ndarray | Tensor) -> Tensor:
        if len(self._picks):
            return self._late_logits(observations, torch.as_tensor(masks).bool())
        rate = observations[:, -1:]
        cost = torch.where(rate > 0, self.unit_cost / rate, 0.0)
        surplus = self._surplus(observations, cost, self._packets, self._priority)
        logits = nn.functional.pad(self.logit_scale * surplus.cumsum(dim=2), (1, 0))
        allowed = torch.as_tensor(masks).bool()
        allowed = allowed[:, None] if self._priority else allowed[:, self._in_mask] & self._exists
        return torch.where(allowed, logits, FORBIDDEN)

    def _late_logits(self, observations: Tensor, allowed: Tensor) -> Tensor:
        odds, energy = (
            self.pick_layers(self.features(observations)).view(-1, 2, len(self._picks), 1).unbind(dim=1)
        )
        # At first, a pick is thought the safer the further it lies below the rate seen.
        margin = ((observations[:, -1:] + self._picks[0]) / self._picks).log()[:, :, None]
        chance, cost = (margin + ODDS_PACE * odds).sigmoid(), self.unit_cost / self._picks[:, None] + energy
        surplus = chance * self.worths(observations, len(self._packets))[:, None, 1:] - cost * self._packets
        logits = nn.functional.pad(self.logit_scale * surplus, (1, 0))
        logits[:, 1:, 0] = FORBIDDEN  # Silence is the same at every pick.
        return torch.where(allowed, logits.flatten(1), FORBIDDEN)[:, None]

    def worths(self, observations: Tensor, most: int) -> Tensor:
        """Of the first 0 to `most` packets in priority order, in mean utilities of a packet."""
        each = self._surplus(observations, 0.0, torch.arange(1.0, most + 1), priority=True)[:, 0]
        return nn.functional.pad(each.cumsum(dim=1), (1, 0))

    def _surplus(self, observations: Tensor, cost: Tensor | float, packets: Tensor, priority: bool) -> Tensor:
        """Worth less cost, of each packet in the order in which a growing count sends them."""
        terms = self.layers(self.features(observations)).view(-1, 3, self._columns)
        base, slope, bonus = terms.unbind(dim=1)
        held = observations[:, 1 : 1 + self._columns].relu()
        base = 1 + base - cost
        slope, bonus = slope * self.features.scale[: self._columns], bonus * BONUS_PACE
        if priority:
            ends = held.cumsum(dim=1)
            column = self._column_of_each_packet(ends, len(packets))
            base, slope, bonus, ends = (x.gather(1, column)[:, None] for x in (base, slope, bonus, ends))
            column = column[:, None]
        else:
            base, slope, bonus, ends = (x[:, :, None] for x in (base, slope, bonus, held))
            column = torch.arange(self._columns)[:, None]
        behind = ends - packets
        frame = observations[:, :1, None].long() * self._columns + column
        entry = frame * LEVELS + behind.clamp(0, LEVELS - 1).long()
        step = (TABLE_PACE * self.table).gather(0, entry.view(-1)).view_as(entry)
        return base + slope * behind + bonus * (behind == 0) + step

    def _column_of_each_packet(self, ends: Tensor, most: int) -> Tensor:
        """Of the first packets in priority order. Those beyond the buffer fall to the last column."""
        starts = ends[:, :-1].long().clamp(max=most)
        opened = starts.new_zeros(len(ends), most + 1).scatter_add_(1, starts, torch.ones_like(starts))
        return opened[:, :most].cumsum(dim=1)


class Critic(nn.Module):
    def __init__(self, space: spaces.Box) -> None:
        super().__init__()
        self.features = FeatureLayers(space, sees_rate=True)
        self.layers = _perceptron(self.features.size, 1, gain=1.0)

    def forward(self, observations: Tensor) -> Tensor:
        return self.layers(self.features(observations))


def _perceptron(inputs: int, outputs: int, gain: float) -> nn.Sequential:
    layers = [nn.Linear(inputs, WIDTH), nn.Linear(WIDTH, WIDTH), nn.Linear(WIDTH, outputs)]
    for layer, own_gain in zip(layers, [math.sqrt(2), math.sqrt(2), gain], strict=True):
        nn.init.orthogonal_(layer.weight, own_gain)
        nn.init.zeros_(layer.bias)
    return nn.Sequential(layers[0], nn.ReLU(), layers[1], nn.ReLU(), layers[2])
