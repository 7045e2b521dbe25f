"""A grid of settings: its confidence events, the places where it runs, its folder and its report."""
