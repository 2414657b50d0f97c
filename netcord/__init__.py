"""netcord's public Python API."""
