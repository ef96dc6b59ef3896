"""The stages that are rebuilt whole from the days computed."""
