"""The subcommands of `soekf`, each the `run` of the module of its name."""
