"""A run's config file: read, checked, and turned into a Seeker and an adapter."""

from reszo_online.config.errors import ConfigError
from reszo_online.config.load import Config, journal_path, load_config, parse_config

__all__ = ["Config", "ConfigError", "journal_path", "load_config", "parse_config"]
