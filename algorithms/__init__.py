"""The Processing face. Modules that read pixels are imported only when an algorithm runs."""
