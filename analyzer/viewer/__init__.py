"""The interactive viewer. A worker process decodes the traffic, and this one draws it."""
