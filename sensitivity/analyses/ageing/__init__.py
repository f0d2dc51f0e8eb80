"""Models of ageing error, fitted to paired ages."""
