"""The stages that are partitioned by trading day."""
