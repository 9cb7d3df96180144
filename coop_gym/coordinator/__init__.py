"""The access point: price updates and airtime allocation."""
