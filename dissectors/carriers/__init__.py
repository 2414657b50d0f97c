"""The built-in carriers. Each is a module or folder here, where netcord finds it without a list to edit."""
