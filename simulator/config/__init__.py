"""The one config: a pydantic model a section. Start at `loading.load_config`."""
