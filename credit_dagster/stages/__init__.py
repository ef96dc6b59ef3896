"""The pipeline's steps as plain functions of the warehouse. Dagster's assets call these."""
