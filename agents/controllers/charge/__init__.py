"""The `charge` controller. `controller.py` puts its parts together."""
