"""Rollouts beside the certified bound, and whether new samples fit the evidence. None of it is proof."""
