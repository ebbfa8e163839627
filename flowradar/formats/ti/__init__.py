"""Texas Instruments: configurations, antenna layouts and raw captures."""
