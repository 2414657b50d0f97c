"""What `import netcord` offers for scripts and tests."""
