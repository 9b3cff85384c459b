"""The default planner: circuits and shots as an experimental design. Private."""
