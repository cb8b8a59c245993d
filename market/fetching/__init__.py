"""Market and weather data from the keyless APIs: `client` talks, `services` ask, `areas` join."""
