"""The `lumakit` command."""
