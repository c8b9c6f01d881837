"""The live page: watching a run in a browser, and changing its events while it runs."""
