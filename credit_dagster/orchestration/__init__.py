"""Dagster: thin assets over the stages, their checks, partitions, jobs, schedule and sensors."""
