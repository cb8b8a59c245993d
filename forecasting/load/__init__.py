"""A site's own load: `profile` forecasts a day of it, and `scenarios` draws on its past."""
