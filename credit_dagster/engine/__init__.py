"""What a stage is, the planner, the record of what is valid, and the runner. Nothing here knows about credit."""
