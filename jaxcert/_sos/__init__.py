"""Sums of squares: relaxing conditions, assembling and solving the programme, and rounding it to a proof."""
