"""What all pictures share: their colours, and the way to draw one."""

from collections.abc import Callable

INK, ALARM, FAINT = "#1f5fa8", "#c2362b", "#9aa5b1"
VERDICT_COLOURS = {"verified": "#23804a", "inconclusive": "#b7791f", "refuted": ALARM}

# Draws on the axis given as `ax`.
Draw = Callable[..., object]
