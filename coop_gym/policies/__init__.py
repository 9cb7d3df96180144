"""What a policy can do: act, plan within a grant, and bid."""
